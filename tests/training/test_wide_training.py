"""Networks on the wide observation, and training where the forecast is wrong."""

import json

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from ridematch_env import RideMatchError, evaluate, make_policy
from ridematch_env.envs import WIDE_SLOT_FEATURES, RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.policies import save_agent
from ridematch_env.training import CandidatePolicy, export_agent, validation_seeds, warm_start
from scripts import BRIEF, TINY_PPO, run_script

UNCERTAIN = {"demand_noise": 0.5, "refusal": 0.25, "patience_shape": 2.0}
FLAGS = "--demand-noise 0.5 --refusal 0.25 --patience-shape 2"


@pytest.mark.parametrize("method", ["residual", "clone"])
def test_a_saved_wide_network_equals_the_torch_one(method, tmp_path):
    options = {"observation": "wide", "allow_reject": True, **UNCERTAIN}
    model = warm_start("bi", "uniform", method=method, num_envs=16, clone_steps=64, env_options=options)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, 0, 0.2)
    assert model.policy.mlp_extractor.row == len(WIDE_SLOT_FEATURES)
    save_agent(export_agent(model), tmp_path)
    assert json.loads((tmp_path / "agent.json").read_text())["format"] == 2
    env = model.get_env()
    policy, observations = make_policy(tmp_path, env), env.reset()
    for _ in range(50):
        logits = policy.logits(observations, env.info)
        theirs = model.policy.get_distribution(torch.as_tensor(observations), env.action_masks()).distribution.probs
        np.testing.assert_allclose(torch.tensor(logits).softmax(1), theirs.detach(), atol=1e-5)
        observations = env.step(logits.argmax(axis=1))[0]
    for narrower in ("local", "full"):
        with pytest.raises(RideMatchError, match='observation="wide"'):
            policy(*RideMatchEnv("uniform", observation=narrower).reset(seed=0))


@pytest.mark.parametrize("scenario", ["small", "uniform"])
@pytest.mark.parametrize("name", ["ppo-scratch", "ppo-warm"])
def test_a_local_network_acts_alike_on_wide_rows(name, scenario):
    policy = make_policy(name, scenario)
    local, wide = (
        evaluate(lambda *arrival: policy(*arrival), scenario, seeds=1, horizon=10, observation=kind, **UNCERTAIN)
        for kind in ("local", "wide")
    )
    assert local.episodes == wide.episodes


def test_a_local_agent_is_saved_in_the_first_format(tmp_path):
    save_agent(export_agent(MaskablePPO(CandidatePolicy, RideMatchVecEnv("small", 2))), tmp_path)
    assert json.loads((tmp_path / "agent.json").read_text())["format"] == 1


def test_a_policy_and_an_env_that_disagree_on_the_rows_are_refused():
    with pytest.raises(RideMatchError, match='observation="wide"'):
        MaskablePPO(CandidatePolicy, RideMatchVecEnv("small"), policy_kwargs={"observation": "wide"})
    env = RideMatchVecEnv("small", observation="wide")
    model = MaskablePPO(CandidatePolicy, env, policy_kwargs={"observation": "local"}).learn(0)
    with pytest.raises(RideMatchError, match="reads local rows"):
        export_agent(model)


@pytest.mark.parametrize("script", ["train_ppo_scratch.py", "train_ppo_warm.py", "train_td_values.py"])
def test_scripts_train_and_validate_on_the_uncertain_market(script, tmp_path):
    brief = f"{TINY_PPO} --observation wide" if "ppo" in script else BRIEF
    command = f"{script} {brief} --steps 256"
    uncertain, certain = run_script(f"{command} {FLAGS}", tmp_path / "a"), run_script(command, tmp_path / "b")
    learned = "values" if "td" in script else "policy/value_net.weight"
    assert not np.array_equal(uncertain[learned], certain[learned])
    about = json.loads((tmp_path / "a/agent/agent.json").read_text())["about"]
    again = evaluate(
        tmp_path / "a/agent", "small", seeds=validation_seeds(2), horizon=10, start_time="random", **UNCERTAIN
    )
    assert about["validation_reward_rate"] == again.reward_rate
    with pytest.raises(SystemExit, match=r"the run has demand_noise 0\.5, not 0\.0"):
        run_script(f"{command} --resume", tmp_path / "a")
    with pytest.raises(SystemExit, match="refusal is 2, over the limit"):
        run_script(f"{command} --refusal 2", tmp_path / "c")
