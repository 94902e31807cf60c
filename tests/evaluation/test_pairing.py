"""A paired difference is for two policies on the same episodes."""

import warnings
from dataclasses import replace

import pytest

from ridematch_env import evaluate, make_market


def short_run(policy, scenario="small", **options):
    return evaluate(policy, scenario, seeds=2, **{"horizon": 5} | options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"scenario": "uniform"}, "market"),
        ({"demand_scale": 2}, "market"),
        ({"horizon": 6}, "horizon"),
        ({"start_time": "random"}, "start_time"),
        ({"refusal": 0.2, "patience_shape": 2}, "refusal, patience_shape"),
    ],
)
def test_other_episodes_are_named_in_a_warning(options, named):
    with pytest.warns(UserWarning, match=rf"they differ in {named}\."):
        short_run("jlq").minus(short_run("jlq", **options))


def test_what_only_the_agent_sees_or_may_do_leaves_the_episodes_the_same():
    renamed = replace(make_market("small"), name="Mine")
    other = short_run("jlq", renamed, observation="full", strict=True, allow_reject=True)
    with warnings.catch_warnings(action="error"):
        short_run("greedy").minus(other)
