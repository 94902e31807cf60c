"""Time RideMatch and its peers in turn, and report medians and ratios. Run it on a quiet Linux machine.

python -m experiments.speed.run
"""

import argparse
import json
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.speed import footprint, peers
from ridematch_env import Market, evaluate, make_market, make_policy
from ridematch_env._files import write_atomic
from ridematch_env._parallel import usable_cores
from ridematch_env.solvers import whittle_indices
from ridematch_env.solvers.arms import ARM_FIELDS, driver_arms

LANES = 256
LIBRARIES = ("numba", "numpy", "gymnasium", "stochastic-matching", "simpy", "markovianbandit-pkg", "polars")

Work = Callable[[], int]  # does some work, and says how many items that was


def planned_actions(env: Any, steps: int) -> list[Any]:
    """Actions for `env` from seed 0: BI's, recorded now, or random ones for CartPole."""
    if env.spec.name == "CartPole":
        return list(np.random.default_rng(0).integers(2, size=(steps, *env.action_space.shape)))
    policy, actions = make_policy("bi", env), []
    observation, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(policy(observation, info))
        observation, _, _, _, info = env.step(actions[-1])
    return actions


def stepping(env_id: str, steps: int) -> Work:
    env = gym.make(env_id)
    actions = list(map(int, planned_actions(env, steps)))

    def work() -> int:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector_stepping(env_id: str, steps: int) -> Work:
    env = gym.make_vec(env_id, LANES, "vector_entry_point")
    actions = planned_actions(env, steps)

    def work() -> int:
        env.reset(seed=0)
        for batch in actions:
            env.step(batch)
        return steps * LANES

    return work


def rollouts(market: Market, episodes: int, threads: int = 1) -> Work:
    policy = make_policy("bi", market)
    return lambda: int(evaluate(policy, market, seeds=episodes, threads=threads).per_seed("arrivals").sum())


def stochastic_matching(market: Market, arrivals: int) -> Work:
    simulator = peers.stochastic_matching_simulator(market, arrivals)

    def work() -> int:
        before = simulator.logs.steps_done
        simulator.run()
        return simulator.logs.steps_done - before

    return work


def peer_indices(arms: np.ndarray, rounds: int) -> Work:
    """The peer keeps an arm's indices, so each round gets fresh arms, built beforehand."""
    with np.errstate():
        fresh = [[peers.markovianbandit_arm(arm, 5) for arm in arms] for _ in range(rounds + 1)]
    return lambda: len([arm.whittle_indices(discount=1) for arm in fresh.pop()])


def contests(rounds: int) -> Iterator[tuple[str, str, str, float | None, Work, Work]]:
    """What is timed, against what, the unit, the ratio to reach, and the two pieces of work."""
    uniform, melbourne = make_market("uniform", horizon=3_000), make_market("melbourne")
    cartpole, cartpoles = stepping("CartPole-v1", 50_000), vector_stepping("CartPole-v1", 10_000)
    yield ("gym.make Melbourne", "CartPole-v1", "steps", 1.5, stepping("RideMatch-Melbourne-v0", 100_000), cartpole)
    for name, target in (("Uniform", 1.0), ("Melbourne", None)):
        ours = vector_stepping(f"RideMatch-{name}-v0", 10_000)
        yield (f"gym.make_vec {name}, {LANES} lanes", "CartPole's native vector env", "steps", target, ours, cartpoles)
    bi, what = rollouts(uniform, 10), "compiled BI on Uniform, one core"
    yield what, "stochastic-matching, longest", "arrivals", 10, bi, stochastic_matching(uniform, 500_000)
    short = make_market("uniform", horizon=300)
    scores = make_policy("bi", short).scores  # type: ignore[attr-defined]
    yield what, "a SimPy model", "arrivals", 50, bi, lambda: peers.simpy_episode(short, scores, 0)[1]
    arms = np.vstack([driver_arms(melbourne, hour) for hour in range(24)])
    columns = dict(zip(ARM_FIELDS, arms.T, strict=True))
    peer = peer_indices(arms[:: len(arms) // 500], rounds)
    yield (
        "Whittle indices, 11 states",
        "markovianbandit-pkg",
        "arms",
        100,
        lambda: len(whittle_indices(**columns, capacity=5)),
        peer,
    )
    yield (
        "compiled BI on Melbourne, two cores",
        "one core",
        "arrivals",
        1.7,
        rollouts(melbourne, 20, 2),
        rollouts(melbourne, 20),
    )
    tenfold = rollouts(footprint.side_by_side(melbourne, 10), 2)
    yield (
        "compiled BI on ten Melbournes in one market",
        "one Melbourne",
        "arrivals",
        0.5,
        tenfold,
        rollouts(melbourne, 20),
    )


def rate_of(work: Work) -> float:
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def machine() -> dict[str, Any]:
    lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    versions = {"Python": platform.python_version()} | {name: metadata.version(name) for name in LIBRARIES}
    return {"processor": model, "cores": usable_cores(), "versions": versions}


def main(out: Path, rounds: int, ratios_only: bool) -> None:
    results: dict[str, Any] = {"machine": machine(), "rounds": rounds, "ratios": [], "footprint": []}
    for what, against, unit, target, ours, theirs in contests(rounds):
        pairs = [(rate_of(ours), rate_of(theirs)) for _ in range(rounds + 1)][1:]  # the first round warms up
        mine, peer = (statistics.median(rates) for rates in zip(*pairs, strict=True))
        ratio = statistics.median(first / second for first, second in pairs)
        row = {"what": what, "against": against, "unit": unit, "ours": mine, "theirs": peer, "ratio": ratio}
        results["ratios"].append(row | {"target": target})
        missed = "  MISSED" if target and ratio < target else ""
        print(f"{what}: {mine:,.0f} {unit}/s. {against}: {peer:,.0f}. Ratio {ratio:.2f}{missed}", flush=True)
    if ratios_only:
        return
    for what, value, unit, limit in footprint.measurements():
        results["footprint"].append({"what": what, "value": value, "unit": unit, "limit": limit})
        print(f"{what}: {value:,.2f} {unit}{'  MISSED' if limit and value > limit else ''}", flush=True)
    write_atomic(out, json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("experiments/results/speed.json"))
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--ratios-only", action="store_true", help="print the ratios, and write nothing")
    args = parser.parse_args()
    main(args.out, args.rounds, args.ratios_only)
