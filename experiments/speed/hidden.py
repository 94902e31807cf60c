"""What a hidden city costs: its steps against a certain one's, and what a learner pays to act on a new estimate."""

import statistics
import time
from collections.abc import Iterator
from typing import Any

from experiments.speed.timing import Contest, Work, timed
from experiments.speed.work import LANES, rollouts, stepping, vector_stepping
from ridematch_env import make_market, make_policy
from ridematch_env.envs import RideMatchEnv
from ridematch_env.evaluation.episodes import play_compiled

_ROUNDS = 15
_ESTIMATES = 7
_STEPS_PER_ESTIMATE = 4_096


def measurements() -> Iterator[dict[str, Any]]:
    for name in ("Melbourne", "Uniform"):
        hidden, certain = _steps_of(name, hidden=0), _steps_of(name, hidden=None)
        for what in hidden:
            rates = timed(hidden[what]), timed(certain[what])
            yield Contest(f"{what}, hidden", "certain", "steps", *rates, _ROUNDS).run()
    for name in ("bi", "marginal"):
        what = f"on Melbourne, an estimate, show, a new {name} and its first step"
        yield {"what": what, "value": _seconds_to_act_on_an_estimate(name), "unit": "s"}


def _steps_of(name: str, hidden: int | None) -> dict[str, Work]:
    env_id, market = f"RideMatch-{name}-v0", make_market(name)
    all_day = {"start_time": "random", "horizon": 120, "hidden": hidden}
    return {
        f"gym.make {name}": stepping(env_id, 4_000, _ROUNDS + 1, hidden=hidden),
        f"gym.make_vec {name}": vector_stepping(env_id, LANES, 500, 0, **all_day),
        f"compiled BI on {name}": rollouts(market, 4, hidden=hidden),
        f"compiled marginal on {name}": rollouts(market, 1, name="marginal", hidden=hidden),
    }


def _seconds_to_act_on_an_estimate(name: str) -> float:
    """The median over estimates that all differ, so that no cache holds their tables."""
    env = RideMatchEnv("melbourne", hidden=0)
    env.reset(seed=0)
    policy, simulator, seconds = make_policy(name, env), env._core.simulator, []
    for _ in range(_ESTIMATES):
        play_compiled(policy, simulator, _STEPS_PER_ESTIMATE)
        started = time.perf_counter()
        env.show(env.ledger().estimate())
        policy = make_policy(name, env)
        play_compiled(policy, simulator, 1)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)
