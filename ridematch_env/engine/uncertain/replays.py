"""Putting a recorded day into a lane."""

import numpy as np

from ridematch_env.engine.memory import widened
from ridematch_env.engine.state import State
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market
from ridematch_env.scenarios import Replay

DAY = 1440.0


def check_fits(replay: Replay, market: Market, start: float | str) -> None:
    replay.samples(market)
    end = market.horizon + (0 if isinstance(start, str) else start)
    if end > DAY:
        raise RideMatchError(
            f"a replay stays within one day, but start_time + horizon is {end:g}, over {DAY:g} minutes"
        )


def load_day(
    replay: Replay, market: Market, state: State, lane: int, generator: np.random.Generator, seed: int | None
) -> State:
    """Give the lane a sample's arrivals within its episode. Seeds take the samples in turn."""
    samples = replay.samples(market)
    sample = int(generator.integers(samples) if seed is None else seed % samples)
    times, types = replay.arrivals(market, sample, generator)
    now = state.lanes[lane]
    first, end = np.searchsorted(times, [now["time"], now["end"]])
    count = end - first + 1
    if count > state.truth.recorded.shape[1]:
        state = state._replace(truth=state.truth._replace(recorded=widened(state.truth.recorded, count * 5 // 4)))
    recorded, daily = state.truth.recorded[lane], market.rates.sum(axis=0)
    recorded["time"][: count - 1], recorded["type"][: count - 1] = times[first:end], types[first:end]
    # The last observation needs an arrival that is never assigned, and the record may have ended.
    recorded[count - 1] = now["end"], generator.choice(market.num_types, p=daily / daily.sum())
    state.truth.lanes["recorded"][lane] = count
    return state
