"""Where the old modules of `envs`, `learning` and `policies` are now."""

HOMES = {
    "envs.base": "envs.shared.base",
    "envs.batch": "envs.shared.batch",
    "envs.options": "envs.shared.options",
    "learning.average_reward": "learning.ppo.average_reward learning.ppo.timed_buffer",
    "learning.callbacks": "learning.ppo.callbacks",
    "learning.candidates": "learning.ppo.candidates",
    "learning.export": "learning.ppo.export",
    "learning.masked_distribution": "learning.ppo.masked_distribution",
    "learning.model_inputs": "learning.models.shown",
    "learning.scorer": "learning.ppo.scorer",
    "learning.starts": "learning.ppo.starts",
    "policies.infos": "policies.inputs.infos",
    "policies.observations": "policies.inputs.observations",
    "policies.setting": "policies.inputs.setting",
}
