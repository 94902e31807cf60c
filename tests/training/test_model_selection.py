"""Which checkpoint is kept, and on which episodes it is trained and judged."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from ridematch_env import evaluate, make_market, make_policy
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.policies import load_agent
from ridematch_env.policies.factory import TRAINED
from ridematch_env.training import (
    AverageRewardPPO,
    CandidatePolicy,
    RewardRateCallback,
    Validator,
    export_agent,
    training_seed,
    validation_seeds,
)
from ridematch_env.training.run_folder import Run, RunArgs


def test_validation_uses_its_own_seeds_and_the_runs_settings():
    validator = RunArgs(validation_episodes=3, validation_minutes=20, allow_reject=True).validator(make_market("small"))
    direct = evaluate(
        "random", "small", seeds=range(2**32, 2**32 + 3), horizon=20, start_time="random", allow_reject=True
    )
    assert validator.evaluate("random").episodes == direct.episodes


def test_runs_share_no_seeds():
    assert validation_seeds(100_000)[-1] < training_seed(0) < training_seed(0, 10**11) < training_seed(1)


def test_a_run_keeps_its_best_agent_and_its_last_checkpoint(tmp_path):
    run, agent = Run(RunArgs(out=tmp_path, validation_episodes=4), "m", ""), load_agent(TRAINED / "small-td")
    for steps, name in enumerate(("random", "priced", "greedy")):
        best = run.validator.record(make_policy(name, "small"), steps)
        run.save(replace(agent, settings={"policy": name}), best, {"steps": np.array(steps)})
    assert load_agent(tmp_path / "agent").settings == {"policy": "priced"}
    assert [steps for steps, _ in json.loads((tmp_path / "run.json").read_text())["curve"]] == [0, 1, 2]


def test_the_callback_keeps_the_best_weights_and_not_the_last():
    model = MaskablePPO(CandidatePolicy, RideMatchVecEnv("small", 4), n_steps=16, n_epochs=1, seed=0)
    actor, trained = model.policy.mlp_extractor.actor, load_agent(TRAINED / "small-ppo-scratch")
    actor.load_state_dict({name: torch.tensor(array) for name, array in trained.weights.items()})
    callback = RewardRateCallback(Validator("small", 4, horizon=50), 10**6, lambda _: actor["score"].weight.data.neg_())
    model.learn(64, callback)
    (_, first), (_, last) = callback.validator.curve
    model.policy.load_state_dict(callback.best_state)
    assert last < first == callback.validator.evaluate(export_agent(model).policy("small")).reward_rate


@pytest.mark.parametrize(("demand_scale", "minutes"), [(0.001, (20, 8)), (1, None)])
def test_ppo_looks_less_far_ahead_in_a_busy_market(demand_scale, minutes):
    env = RideMatchVecEnv("uniform", 2, demand_scale=demand_scale)
    buffer, rate = AverageRewardPPO(CandidatePolicy, env, n_steps=32).rollout_buffer, env.market.rates.sum()
    assert (buffer.discount_minutes, buffer.trace_minutes) == pytest.approx(minutes or (140 / rate, 70 / rate))
