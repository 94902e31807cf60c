"""Files that releases wrote, with the rewards that they gave for them."""

import pickle

import pytest

from ridematch_env import evaluate
from ridematch_env.benchmark.learning_track import load_learning_records
from ridematch_env.benchmark.ranking import rank_learners
from ridematch_env.scenarios import load_replay
from support import ROOT

RELEASED = ROOT / "tests/released"


def test_a_pickle_of_an_env_plays_on():
    env, actions, rewards = pickle.loads((RELEASED / "env-5c0fabb.pickle").read_bytes())
    assert [env.step(action)[1] for action in actions] == pytest.approx(rewards, rel=1e-12)
    assert any(rewards)


def test_a_replay_plays_the_same_days():
    replay = load_replay(RELEASED / "replay-format-1.npz")
    assert (replay.num_days, len(replay.trips)) == (2, 200)
    rates = evaluate("greedy", RELEASED / "replay-city.json", replay=replay, seeds=2).per_seed()
    assert rates == pytest.approx([-0.03634936679375408, -0.04488787742210686])


@pytest.mark.parametrize(
    "policy", [RELEASED / "agent-format-2", f"sb3:{RELEASED / 'ppo-5c0fabb.zip'}"], ids=["agent", "zip"]
)
def test_a_model_and_its_saved_agent_earn_what_they_did(policy):
    assert evaluate(policy, "small", seeds=2, horizon=50).per_seed() == pytest.approx([8.62, 10.28])


def test_a_model_with_local_credit_earns_what_it_did():
    rates = evaluate(f"sb3:{RELEASED / 'ppo-e7889fe.zip'}", "small", seeds=2, horizon=50).per_seed()
    assert rates == pytest.approx([5.0, 6.94])


def test_the_first_format_of_learning_records_is_ranked():
    [board] = rank_learners(load_learning_records([RELEASED / "learning-format-1.json"]))
    assert [row.learner for row in board.standings] == ["marginal"]
