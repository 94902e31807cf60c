"""Speed against size: the vector env's lanes, and a type's matches."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.speed.timing import Contest, Work, timed
from experiments.speed.work import vector_stepping
from ridematch_env import Market, make_policy
from ridematch_env._files import atomic_path
from ridematch_env.engine.simulator import Simulator
from ridematch_env.market import MAX_MATCHES

LANE_COUNTS = (16, 64, 256, 1_024, 4_096)
DEGREES = (4, 8, 16, 32, 64, 128, 256, 500, 1_000)
_STEPS, _ROUNDS = 1_000, 4
ALL_DAY: dict[str, Any] = {"start_time": "random", "horizon": 25}  # so that a short run meets every hour, and resets


def lane_rates() -> Iterator[dict[str, Any]]:
    """Steps a second, over about one episode of every lane."""
    for lanes in LANE_COUNTS:
        rates = {("CartPole", 1): timed(vector_stepping("CartPole-v1", lanes, _STEPS))}
        for name in ("Uniform", "Melbourne"):
            for threads in (1, 2):
                work = vector_stepping(f"RideMatch-{name}-v0", lanes, _STEPS, threads=threads, **ALL_DAY)
                rates[name, threads] = timed(work)
        rounds = [[rate() for rate in rates.values()] for _ in range(_ROUNDS)]
        for (name, threads), measured in zip(rates, zip(*rounds, strict=True), strict=True):
            yield {"env": name, "threads": threads, "lanes": lanes, "rate": statistics.harmonic_mean(measured)}


def plot_lanes(rows: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, colors = figure.subplots(), {"CartPole": "#5f6368", "Uniform": "#0072b2", "Melbourne": "#d55e00"}
    for env, threads in dict.fromkeys((row["env"], row["threads"]) for row in rows):
        rates = [row["rate"] / 1e6 for row in rows if (row["env"], row["threads"]) == (env, threads)]
        label = "CartPole's native vector env" if env == "CartPole" else f"{env}, {threads} thread{'s' * (threads - 1)}"
        axes.plot(LANE_COUNTS, rates, "o-" if threads == 1 else "s--", color=colors[env], label=label)
    axes.set(xscale="log", xlabel="lanes", ylabel="million steps a second", ylim=(0, None))
    axes.set_xticks(LANE_COUNTS, [f"{lanes:,}" for lanes in LANE_COUNTS])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)


def heap_rates() -> Iterator[dict[str, Any]]:
    """BI's arrivals a second by heaps and by the scan, where every driver type can match every rider type."""
    for degree in DEGREES:
        market = _complete(degree)
        heaps, scan = (timed(_table_rollout(market, use_heaps)) for use_heaps in (True, False))
        mean = float(np.average(market.degrees, weights=market.rates[0]))
        yield {"most": degree, "mean": mean} | Contest("heaps", "the scan", "arrivals", heaps, scan, 3).run()


def _complete(degree: int) -> Market:
    """Past 500 types a side, there are fewer rider types, to keep within the limit on matches."""
    drivers, riders, generator = degree, min(degree, MAX_MATCHES // degree), np.random.default_rng(0)
    ends, matches = np.array(np.divmod(np.arange(drivers * riders), riders)), drivers * riders
    ends[1] += drivers
    return Market(
        name="complete",
        capacity=5,
        horizon=1_000,
        type_names=tuple(map(str, range(drivers + riders))),
        roles=np.repeat([0, 1], [drivers, riders]),
        rates=np.repeat([75 / drivers, 75 / riders], [drivers, riders]),
        match_types=ends,
        rewards=generator.uniform(5, 20, matches),
        renege_rates=generator.uniform(0.4, 0.8, (2, matches)),
        penalties=generator.uniform(1, 3, (2, matches)),
    )


def _table_rollout(market: Market, use_heaps: bool) -> Work:
    scores = make_policy("bi", market).scores  # type: ignore[attr-defined]

    def work() -> int:
        simulator = Simulator(market)
        simulator.reset(0, np.random.default_rng(0))
        simulator.run_table(scores, False, use_heaps)
        return simulator.statistics().arrivals

    return work
