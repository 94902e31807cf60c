"""What `evaluate` does with a policy's `reset`, `batched` and `memoryless`, and how it counts masked actions."""

import numpy as np
import pytest

from ridematch_env import RideMatchError, evaluate, traveler_log


class Counting:
    """Its action depends on how many calls it has had since `reset`, and is often masked."""

    def __init__(self, batched):
        self.batched, self.calls = batched, 1

    def reset(self):
        self.calls = 0

    def __call__(self, observation, info):
        self.calls += 1
        return np.full(observation.shape[:-1], self.calls % info["action_mask"].shape[-1])


def test_no_memory_carries_over_on_any_path():
    single, batched = (evaluate(Counting(batched), "small", seeds=130, horizon=2) for batched in (False, True))
    assert single.episodes == batched.episodes
    assert single.episodes[-1] == evaluate(Counting(False), "small", seeds=[129], horizon=2).episodes[0]
    assert list(single.per_seed("masked_share")) == list(batched.per_seed("masked_share"))
    assert 0 < single.masked_share == single.summary()["masked_share"] < 1
    policy = Counting(False)
    assert len(traveler_log(policy, "small", horizon=9)["type"]) == policy.calls


def test_a_reset_that_needs_arguments_is_left_alone():
    policy = Counting(False)
    policy.reset = lambda seed: None
    assert evaluate(policy, "small", seeds=1, horizon=9).episodes[0].arrivals == policy.calls - 1


def test_a_memoryless_policy_is_asked_only_about_lanes_that_count():
    asked = []

    def last_legal(observations, info):
        asked.append(len(observations))
        return info["action_mask"].cumsum(axis=1).argmax(axis=1)

    last_legal.batched = True
    expected = evaluate(last_legal, "small", seeds=8, horizon=9)
    last_legal.memoryless, asked[:] = True, []
    result = evaluate(last_legal, "small", seeds=8, horizon=9, strict=True)
    assert result.episodes == expected.episodes
    assert sum(asked) == result.per_seed("arrivals").sum() < 8 * len(asked)
    assert result.masked_share == evaluate("bi", "small", seeds=1, horizon=9).masked_share == 0


def test_a_memoryless_policys_actions_are_still_checked():
    def always_eight(observations, info):
        return np.ones(8, int)

    always_eight.batched = always_eight.memoryless = True
    with pytest.raises(RideMatchError, match="actions must be"):
        evaluate(always_eight, "small", seeds=8, horizon=9)


def test_a_finished_lane_shows_nothing_new_and_its_action_is_ignored():
    clocks = []

    def legal_while_it_counts(observations, info):
        clocks.append(info["time"].copy())
        return np.where(info["time"] < 9, info["action_mask"].argmax(axis=1), info["action_mask"].argmin(axis=1))

    legal_while_it_counts.batched = True
    result = evaluate(legal_while_it_counts, "small", seeds=8, horizon=9, strict=True)
    assert list((np.array(clocks) < 9).sum(axis=0)) == list(result.per_seed("arrivals"))
    assert result.per_seed("arrivals").min() < len(clocks) - 1
