"""The wide observation, against plain Python, and what it must not reveal."""

import copy
from collections import Counter
from dataclasses import replace
from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from ridematch_env import make_market, make_policy, unpack_observation
from ridematch_env.envs import CONTEXT_FEATURES, SLOT_FEATURES, RideMatchEnv
from ridematch_env.envs.wrappers import IndexFeatures, PotentialShaping
from ridematch_env.solvers import solve_exact
from support import any_markets, assert_same, play, random_market, seeds

PRESETS = [f"RideMatch-{city}-{kind}-v0" for city in ("Melbourne", "Uniform") for kind in ("Surge", "Refusals")]


def side_features(market, rates, queues, match, side):
    """One side's features of a match, from their definitions. The mean-field ones are tested apart."""

    def chance(rate):
        return rate / (rate + max(market.renege_rates[side, match], 1e-9))

    def alone(side, match):
        rate = rates[market.match_types[1 - side, match]]
        met = rate / (rate + max(market.renege_rates[side, match], 1e-9))
        return met * rewards[match] - (1 - met) * market.penalties[side, match]

    def matches_of(kind):
        return market.slots[kind, : market.degrees[kind]].tolist()

    kind, rewards = market.match_types[side, match], market.rewards
    matches = matches_of(kind)
    suitors = [
        (rates[other], rewards[own])
        for own, other in zip(matches, market.match_types[1 - side, matches], strict=True)
        if own == max(matches_of(other), key=lambda each: np.float32(alone(1 - side, each)))
    ]
    flow = sum(rate for rate, _ in suitors)
    waiters = [rewards[own] for own in matches if own != match for _ in range(queues[own] * (2 * side - 1))]
    return {
        "chance": chance(rates[market.match_types[1 - side, match]]),
        "crowding": chance(rates[kind]),
        "stake": max(rewards[own] + market.penalties[:, own].sum() for own in matches),
        "best_alone": max(alone(side, own) for own in matches),
        "suitors": flow and flow / (flow + rates[kind]),
        "suitor_reward": flow and sum(rate * reward for rate, reward in suitors) / flow,
        "awaited_above": sum(reward > rewards[match] for reward in waiters),
        "awaited_below": sum(reward <= rewards[match] for reward in waiters),
        "awaited_overlap": sum(min(reward, rewards[match]) for reward in waiters),
        "awaited_highest": max(waiters, default=0),
        "inverse_degree": 1 / len(matches),
        "surge": 1,
    }


@pytest.mark.parametrize("seed", range(4))
def test_mean_field_values_are_exact_in_a_thin_market(seed):
    """To first order in demand, the value of waiting on a lone match is the exact solver's h(±1) − h(0)."""
    market = random_market(seed, matches=1)
    env = RideMatchEnv(market, demand_scale=0.001, horizon=1e6, observation="wide")
    exact, checked = solve_exact(env.market).relative_values, set()
    for observation, *_, info in islice(play(env, lambda *_: 1, 0), 400):
        if info["matches"][0] >= 0:
            parts, role = unpack_observation(observation, env), info["role"]
            gain = exact[market.capacity + 1 - 2 * role] - exact[market.capacity] + market.penalties[role, 0]
            assert parts["own_wait_value"][0] + market.penalties[role, 0] == pytest.approx(gain, rel=0.03)
            assert parts["own_join_value"][0] == pytest.approx(parts["own_wait_value"][0], abs=gain / 20)
            rate = env.market.rates[0, market.match_types[1 - role, 0]]
            assert parts["own_found"][0] == pytest.approx(rate / market.renege_rates[1 - role, 0], rel=0.03)
            checked.add(role)
    assert checked == {0, 1}


@given(any_markets, seeds)
def test_wide_rows_follow_their_definitions(market, seed):
    wide, local = (RideMatchEnv(market, observation=kind, horizon=10) for kind in ("wide", "local"))
    policy = make_policy("random", wide)
    for (observation, *_, info), (plain, *_) in zip(play(wide, policy, seed), play(local, policy, seed), strict=True):
        assert observation in wide.observation_space
        parts, role = unpack_observation(observation, wide), info["role"]
        assert_same({name: parts[name] for name in SLOT_FEATURES + CONTEXT_FEATURES}, unpack_observation(plain, local))
        for slot, match in enumerate(info["matches"][info["matches"] >= 0]):
            assert parts["expected_reward"][slot] == parts["reward"][slot]
            for side, prefix in ((role, "own"), (1 - role, "partner")):
                arguments = (market.rates[info["period"]], wide.queues().tolist(), match, side)
                for name, value in side_features(market, *arguments).items():
                    assert parts[f"{prefix}_{name}"][slot] == pytest.approx(value, abs=1e-4), name


def test_the_evidence_is_what_was_seen():
    """With no reneging, a step's reward says how the meeting went, and the partner is the first who came."""
    market = replace(make_market("small"), renege_rates=np.zeros((2, 4)))
    env, tries, refusals, times = RideMatchEnv(market, refusal=0.3, observation="wide"), Counter(), Counter(), []
    policy = make_policy("random", env)
    observation, info = env.reset(seed=0)
    for _ in range(500):
        parts, action = unpack_observation(observation, env), policy(observation, info)
        for slot, match in enumerate(info["matches"][info["matches"] >= 0]):
            assert (parts["tries"][slot], parts["refusals"][slot]) == (tries[match], refusals[match])
            chance = (1.4 + tries[match] - refusals[match]) / (2 + tries[match])
            expected = chance * market.rewards[match] - (1 - chance) * market.penalties[:, match].sum()
            assert parts["expected_reward"][slot] == pytest.approx(expected, abs=1e-5)
        match = info["matches"][action - 1]
        times.append(info["time"])
        observation, reward, _, _, info = env.step(action)
        if info["partner_steps_ago"]:
            tries[match] += 1
            refusals[match] += reward < 0
            age = times[-1] - times[-1 - info["partner_steps_ago"]]
            assert parts["partner_age"][action - 1] == pytest.approx(age, rel=1e-6)
    assert 0 < refusals.total() < tries.total()


@pytest.mark.parametrize(("scenario", "demand_scale"), [("uniform", 1), ("melbourne", 1), ("small", 3)])
def test_estimated_surges_are_near_the_truth(scenario, demand_scale):
    options = {"demand_noise": 0.5, "demand_scale": demand_scale, "start_time": 900, "horizon": 59}
    env, pairs = RideMatchEnv(scenario, observation="wide", **options), []
    for seed in range(5):
        late = [step for step in play(env, lambda *_: 1, seed) if step[3]["time"] > 950]
        true, forecast = (market.rates[market.period_at(950)] for market in (env.true_market(), env.market))
        surges = unpack_observation([step[0] for step in late], env)["own_surge"][:, 0]
        pairs += [
            (surge, (true / forecast)[step[3]["traveler_type"]]) for surge, step in zip(surges, late, strict=True)
        ]
    estimated, true = np.log(pairs).T
    assert np.mean((estimated - true) ** 2) < 0.25 * np.mean(true**2)  # against trusting the forecast


@given(seeds, st.sampled_from(["local", "wide", "full"]))
def test_two_truths_with_one_history_look_the_same(seed, kind):
    """The twin gets another episode's truth, all but the arrivals that are already drawn: the rest of a block."""

    def make():
        options = {"demand_noise": 1, "refusal": 0.4, "demand_scale": 0.02, "render_mode": "ansi"}
        return IndexFeatures(PotentialShaping(RideMatchEnv("uniform", observation=kind, **options), values))

    values = np.random.default_rng(0).random((1, 682, 11))
    env, stranger = make(), make()
    env.reset(seed=seed), stranger.reset(seed=seed + 1)
    for _ in range(96):
        info = env.step(1)[4]
    twin = copy.deepcopy(env)
    simulator, other = twin.unwrapped._core.simulator, stranger.unwrapped._core.simulator
    for mine, theirs in zip(simulator.state.truth, other.state.truth, strict=True):
        mine[:] = theirs
    simulator._truth_since = other._truth_since
    assert twin.unwrapped.true_market() != env.unwrapped.true_market()
    assert twin.unwrapped.market == env.unwrapped.market
    for _ in range(31):  # about ten minutes, so most runs have a review
        action = 1 + int(np.where(info["action_mask"][1:], info["queues"], -9).argmax())
        *_, info = step = env.step(action)
        if info["partner_steps_ago"]:
            break  # at a meeting, the histories may part
        assert_same(step, twin.step(action))
        assert env.render() == twin.render()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", PRESETS)
def test_presets(env_id):
    env = gym.make(env_id)
    check_env(env.unwrapped, skip_render_check=True)
    options = env.unwrapped.options()
    expected = (0.5, 0) if "Surge" in env_id else (0, 0.25)
    assert (options["demand_noise"], options["refusal"], options["observation"]) == (*expected, "wide")
    assert env.unwrapped.market == make_market(env_id.split("-")[1])
