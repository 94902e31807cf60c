"""From an SB3 model to a saved agent, and to and from a checkpoint. Both hold plain arrays only."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from ridematch_env.errors import RideMatchError
from ridematch_env.learning.scorer import CandidatePolicy
from ridematch_env.policies import SavedAgent
from ridematch_env.policies.setting import setting_of

_ACTOR = "mlp_extractor.actor."


def export_agent(model: MaskablePPO, about: dict[str, Any] | None = None) -> SavedAgent:
    """The actor of a model with a `CandidatePolicy`. Save it with `policies.save_agent`."""
    if not isinstance(model.policy, CandidatePolicy):
        raise RideMatchError(f"only a CandidatePolicy can be exported, not a {type(model.policy).__name__}")
    env, reference = model.get_env(), None
    if env is None:
        raise RideMatchError("exporting needs the model's env, which says what it was trained on; call set_env first")
    if model.policy.residual:
        reference = env.get_attr("index_features")[0]
        if not isinstance(reference, str):
            raise RideMatchError('a residual agent is saved with its reference\'s name, such as index_features="bi"')
    weights = {
        name.removeprefix(_ACTOR): tensor.cpu().numpy().copy()
        for name, tensor in model.policy.state_dict().items()
        if name.startswith(_ACTOR)
    }
    return SavedAgent(
        "network", {"reference": reference, "rejects": setting_of(env).allow_reject}, weights, about or {}
    )


def training_state(model: MaskablePPO) -> dict[str, np.ndarray]:
    """The weights, the optimiser's moments and the step count."""
    tensors = {f"policy/{name}": tensor for name, tensor in model.policy.state_dict().items()}
    for number, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{number}/{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.cpu().numpy() for name, tensor in tensors.items()} | {"steps": np.array(model.num_timesteps)}


def restore_training_state(model: MaskablePPO, state: dict[str, np.ndarray]) -> None:
    weights: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in state.items():
        match key.split("/"):
            case ["policy", name]:
                weights[name] = torch.tensor(array)
            case ["optimizer", number, name]:
                moments.setdefault(int(number), {})[name] = torch.tensor(array)
    model.policy.load_state_dict(weights)
    model.policy.optimizer.load_state_dict(model.policy.optimizer.state_dict() | {"state": moments})
    model.num_timesteps = int(state["steps"])
