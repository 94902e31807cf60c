"""A model is scored as a hand-written loop over `predict` would score it."""

import pickle
import random
import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ridematch_env import RideMatchError, evaluate, make_policy, traveler_log
from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.envs.wrappers import IndexFeatures
from ridematch_env.policies import ModelMismatchError, load_agent
from ridematch_env.policies.factory import TRAINED
from ridematch_env.policies.models.choices import StockNetwork
from ridematch_env.policies.models.files import model_files
from ridematch_env.training import CandidatePolicy, warm_start
from support import ROOT
from trained_models import ALGORITHMS, ON_POLICY, SHORT, assert_scored_as_by_hand, trained


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_in_memory_and_from_a_file(name, normalized, tmp_path):
    env = RideMatchVecEnv("small", 2)
    model, spec = trained(name, VecNormalize(env) if normalized else env), f"sb3:{tmp_path}/model.zip"
    model.save(tmp_path / "model")
    if normalized:
        for source in (spec, type(model).load(tmp_path / "model")):
            with pytest.raises(RideMatchError, match="trained behind VecNormalize"):
                make_policy(source, "small")
        model.get_env().save(tmp_path / "stats.pkl")
        spec += f"+{tmp_path}/stats.pkl"
    assert_scored_as_by_hand(model, RideMatchEnv("small", **SHORT), spec)
    assert make_policy(spec, "small").needs_fallback == (not isinstance(model, MaskablePPO))


@pytest.mark.parametrize("reference", [None, "greedy"])
@pytest.mark.parametrize("observation", ["local", "wide", "full"])
def test_the_observation_and_index_features_are_worked_out(observation, reference, tmp_path):
    env = RideMatchEnv("small", observation=observation, **SHORT)
    env = IndexFeatures(env, reference) if reference else env
    model = trained("dqn", env)
    model.save(tmp_path / "model")
    assert_scored_as_by_hand(model, env, f"sb3:{tmp_path}/model", DQN.load(tmp_path / "model"))
    other = evaluate(model, "small", seeds=2, observation="wide", **SHORT)
    assert other.episodes == evaluate(model, env, seeds=2).episodes


def test_near_ties_fall_as_they_do_in_predict():
    env = gym.make_vec("RideMatch-Small-v0", 256)
    observations, info = env.reset(seed=0)
    for name in ("ppo", "maskable"):
        model = trained(name)
        model.policy.action_net.weight.data *= 1e-5
        model.policy.action_net.bias.data *= 0
        masks = {"action_masks": info["action_mask"] > 0} if name == "maskable" else {}
        expected = model.predict(observations, deterministic=True, **masks)[0]
        assert (make_policy(model, env)(observations, info) == expected).all()


def test_a_candidate_policy_fits_any_market_and_an_mlp_only_its_own(tmp_path):
    warm_start("bi", "small", num_envs=2, **ON_POLICY).save(tmp_path / "warm")
    ours, bi = (evaluate(each, "uniform", seeds=2, horizon=2) for each in (f"sb3:{tmp_path}/warm.zip", "bi"))
    assert ours.episodes == bi.episodes
    with pytest.raises(ModelMismatchError, match="'Uniform' needs"):
        make_policy(trained("ppo"), "uniform")


def test_scoring_leaves_the_model_and_the_random_streams_as_they_were(tmp_path):
    model = trained("recurrent", VecNormalize(RideMatchVecEnv("small", 2)))
    model.save(tmp_path / "model")
    model.get_env().save(tmp_path / "stats.pkl")
    model.policy.train()

    def everything():
        modes = [module.training for module in model.policy.modules()]
        streams = random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002
        return pickle.dumps((modes, streams, model.get_env(), model.policy.parameters_to_vector()))

    before = everything()
    for source in (model, f"sb3:{tmp_path}/model.zip+{tmp_path}/stats.pkl"):
        result, log = evaluate(source, "small", seeds=1, **SHORT), traveler_log(source, "small", **SHORT)
        assert len(log["type"]) == result.episodes[0].arrivals
    assert everything() == before


def test_a_normalised_model_can_be_scored_in_the_middle_of_a_step():
    rates = []

    class Score(BaseCallback):
        def _on_step(self):
            rates.append(evaluate(self.model, "small", seeds=1, **SHORT).reward_rate)
            return False

    trained("ppo", VecNormalize(RideMatchVecEnv("small", 2))).learn(32, Score())
    assert len(rates) == 1


def test_a_models_own_predict_is_obeyed():
    class LastLegal(DQN):
        def predict(self, observation, state=None, episode_start=None, deterministic=False, action_masks=None):
            return action_masks.cumsum(axis=1).argmax(axis=1), None

    model = LastLegal("MlpPolicy", RideMatchVecEnv("small"), buffer_size=1)
    plain = evaluate(lambda _, info: info["action_mask"].nonzero()[0][-1], "small", seeds=2, **SHORT)
    assert evaluate(model, "small", seeds=2, strict=True, **SHORT).episodes == plain.episodes


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2),
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.TimeAwareObservation(gym.wrappers.TimeLimit(env, 50), normalize_time=True),
    ],
)
def test_other_wrappers_are_refused(wrap, tmp_path):
    model = trained("a2c", wrap(RideMatchEnv("small")))
    model.save(tmp_path / "model")
    for source in (model, f"sb3:{tmp_path}/model.zip"):
        with pytest.raises(RideMatchError, match="wrapper"):
            make_policy(source, "small")


def test_bad_files_are_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trained("a2c").save("lr=1e+3.zip")
    trained("a2c", VecNormalize(RideMatchVecEnv("small", 2))).get_env().save("other.pkl")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "lr=1e+3.zip").read_bytes()[:500])
    assert [path.name for path in model_files("sb3:lr=1e+3.zip+other.pkl")] == ["lr=1e+3.zip", "other.pkl"]
    for spec, message in {
        "lr=1e+3.zip": r"can run code.*sb3:lr=1e\+3.zip",
        "sb3:": "needs the path",
        "sb3:absent.zip": "absent.zip: no such file",
        "sb3:cut.zip": "damaged",
        "sb3:lr=1e+3.zip+absent.pkl": "absent.pkl: no such file",
        "sb3:lr=1e+3.zip+cut.zip": "cut.zip cannot be loaded",
        "sb3:lr=1e+3.zip+other.pkl": "another model's",
    }.items():
        with pytest.raises(RideMatchError, match=message):
            make_policy(spec, "small")


def test_a_diverged_model_gets_no_score():
    model = trained("dqn")
    next(model.policy.q_net.parameters()).data[:] = np.nan
    with pytest.raises(RideMatchError, match="diverged"):
        evaluate(model, "small", seeds=1)


@pytest.mark.slow
def test_the_package_and_the_checks_of_a_spec_need_no_torch():
    code = "import sys, ridematch_env, ridematch_env.policies.models; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("allow_reject", [False, True])
def test_a_candidate_policy_follows_its_models_weights_as_they_change(allow_reject):
    env = RideMatchVecEnv("uniform", 64, index_features="bi", observation="wide", allow_reject=allow_reject)
    model = MaskablePPO(CandidatePolicy, env, n_steps=2, seed=0, policy_kwargs={"residual": True})
    policy, observations = make_policy(model, env), env.reset()
    for _ in range(30):
        for parameter in model.policy.parameters():
            parameter.data = 0.3 * torch.randn_like(parameter)
        expected = model.predict(observations, deterministic=True, action_masks=env.action_masks())[0]
        assert (policy(observations, env.info) == expected).all()
        observations = env.step(expected)[0]


def test_the_command_shows_a_models_masked_share(cli, tmp_path):
    model = trained("dqn")
    model.save(tmp_path / "dqn")
    arguments = ("evaluate", "small", "--seeds", 2, "--horizon", 12, "--no-bound", "--policy", "bi")
    assert "masked" not in cli(*arguments)[1]
    status, out, _ = cli(*arguments, "--policy", f"sb3:{tmp_path}/dqn.zip")
    share = evaluate(model, "small", seeds=2, **SHORT).masked_share
    assert status == 0
    assert share > 0
    assert next(line for line in out.splitlines() if "dqn.zip" in line).split()[-1] == f"{share:.1%}"
    assert "dqn.zip does not fit" in cli("evaluate", "uniform", "--policy", f"sb3:{tmp_path}/dqn.zip")[2]


def test_matches_that_are_alike_tie_whatever_else_is_in_the_batch():
    env, agent = RideMatchEnv("uniform", horizon=15), load_agent(TRAINED / "uniform-ppo-scratch")
    model, exact = MaskablePPO(CandidatePolicy, env, n_steps=2), agent.policy(env)
    model.policy.mlp_extractor.actor.load_state_dict({name: torch.tensor(w) for name, w in agent.weights.items()})
    (observation, info), over, tied = env.reset(seed=0), False, []
    while not over:
        *_, second, best = np.sort(exact.logits(observation, info)[0])
        if second == best:
            tied.append((observation, info))
        observation, _, _, over, info = env.step(exact(observation, info))
    assert len(tied) > 20
    in_torch = StockNetwork(model.policy, 12)
    for observation, info in tied:
        assert in_torch.choose(observation[None], info["action_mask"][None]) == exact(observation, info)

    model.policy.mlp_extractor.actor["score"].weight.data *= 1e-5  # so that many choices are close
    policy, (observations, infos) = make_policy(model, env), zip(*tied, strict=True)
    assert list(policy(np.array(observations), infos)) == [policy(*each) for each in tied]


def test_the_recurrent_example_is_never_masked_and_forgets_between_batches():
    env = RideMatchEnv("small", **SHORT)
    policy = runpy.run_path(str(ROOT / "agents/recurrent_policy.py"))["Recurrent"](env)
    first, again = (evaluate(policy, env, seeds=seeds, strict=True) for seeds in (3, 2))
    assert first.episodes[:2] == again.episodes
