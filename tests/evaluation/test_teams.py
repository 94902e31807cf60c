"""Teams of dispatchers, in `evaluate` and on a track."""

import runpy

import numpy as np
import pytest

from ridematch_env import RideMatchError, aec_env, evaluate, make_policy
from ridematch_env.envs import RideMatchEnv
from runs_in_process import Rehearsal
from support import ROOT, assert_same, standard_error

SHORT = {"horizon": 2, "start_time": "random"}


def last_open(observation, info):
    return observation["action_mask"].nonzero()[0][-1]


@pytest.mark.parametrize("infos", ["acting", "all"])
def test_a_team_that_plays_bi_earns_what_bi_earns(infos):
    env = aec_env("uniform", infos=infos, **SHORT)
    bi, single = make_policy("bi", env), evaluate("bi", "uniform", seeds=3, **SHORT)

    def by_hand(observation, info):
        return bi(observation["observation"], info | {"action_mask": observation["action_mask"]})

    mixed = dict(zip(env.possible_agents, ["bi", bi, by_hand] * 32, strict=False))
    for team in ("bi", bi, by_hand, mixed):
        assert evaluate(team, env, seeds=3).minus(single).mean == 0


@pytest.mark.parametrize("infos", ["acting", "all"])
def test_each_policy_gets_its_own_turns_as_last_gives_them(infos):
    env, given, stepped = aec_env("small", infos=infos, horizon=20), [], []

    def policy_of(agent):
        return lambda *seen: given.append((agent, *seen)) or last_open(*seen)

    result = evaluate({agent: policy_of(agent) for agent in env.possible_agents}, env, seeds=[7])
    env.reset(seed=7)
    while not env.truncations[env.agent_selection]:
        observation, _, _, _, info = env.last()
        assert env.agent_of_type[info["traveler_type"]] == env.agent_selection
        stepped.append((env.agent_selection, observation, info))
        env.step(last_open(observation, info))
    assert_same(given, stepped)
    assert result.episodes[0] == env.statistics()


def test_a_batched_member_gets_a_batch_of_one():
    def batched(observation, info):
        return np.array([mask.nonzero()[0][-1] for mask in observation["action_mask"]])

    batched.batched, env = True, aec_env("small", horizon=20)
    assert evaluate(batched, env, seeds=2).episodes == evaluate(last_open, env, seeds=2).episodes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"driver_0": None}, "no policy for driver_0"),
        ({"drver_0": "bi"}, "mean 'driver_0'"),
        ({"driver_0": "marginal"}, "local and wide"),
    ],
)
def test_a_team_that_does_not_fit_is_refused(changes, message):
    env = aec_env("small")
    team = dict.fromkeys(env.possible_agents, last_open) | changes
    with pytest.raises(RideMatchError, match=message):
        evaluate({agent: policy for agent, policy in team.items() if policy}, env)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_state_is_the_full_observation():
    env, full = aec_env("small", horizon=20), RideMatchEnv("small", horizon=20, observation="full")
    env.reset(seed=1)
    observation, _ = full.reset(seed=1)
    for _ in range(30):
        assert env.state_space.contains(env.state())
        assert env.state().tolist() == observation.tolist()
        action = last_open(env.last()[0], None)
        env.step(action)
        observation = full.step(action)[0]
    from pettingzoo.test.state_test import test_state, test_state_space

    test_state_space(env)
    test_state(env, 20)


def test_independent_dispatchers_are_counted_and_learn():
    rehearsal = Rehearsal(runpy.run_path(ROOT / "agents/learners/dispatchers.py")["learn"], "uniform", episodes=3)
    [rates], task = rehearsal.scores(), rehearsal.task
    leads = rates - evaluate("random", task.market, seeds=task.seeds, **task.env_options).per_seed()
    assert rehearsal.run.steps == 4096
    assert leads.mean() > 3 * standard_error(leads)


def test_a_scratch_team_is_told_no_more_than_a_scratch_learner():
    def yields_bi(run):
        yield dict.fromkeys(run.aec_env().possible_agents, "bi")

    def reads_state(run):
        (env := run.aec_env()).reset()
        yield env.state()

    for learn in (yields_bi, reads_state, lambda run: (yield run.aec_env().market.rates)):
        with pytest.raises(RideMatchError, match="for informed learners"):
            Rehearsal(learn).scores()
