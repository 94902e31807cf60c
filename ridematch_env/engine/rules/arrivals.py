"""The arrival stream. It depends on its key alone, so every policy meets the same travelers."""

import math
from typing import Any

from ridematch_env._jit import inlined, unsigned
from ridematch_env.engine.sampling import draw_type, exponential, random_bits
from ridematch_env.engine.state import BLOCK, State, Tables
from ridematch_env.engine.uncertain.arrays import Truth
from ridematch_env.engine.uncertain.truth import begin_next_hour, set_demand


@inlined
def present_next(tables: Tables, state: State, lane: int) -> None:
    """Set the clock to the next arrival, and make it the pending one."""
    now = state.lanes[lane]
    if now["cursor"] == BLOCK:
        _draw_block(tables, state, lane)
        now["cursor"] = 0
    arrival = state.blocks[lane, now["cursor"]]
    now["cursor"] += 1
    now["time"], now["dt"] = arrival["time"], min(arrival["time"], now["end"]) - now["time"]
    now["traveler_type"], now["patience"] = arrival["type"], arrival["patience"]


@inlined
def begin_next_period(tables: Tables, state: State, lane: int) -> None:
    now = state.lanes[lane]
    now["period"] = (now["period"] + 1) % len(tables.total_rates)
    now["period_start"] = now["period_end"]
    now["period_end"] += tables.period_minutes


@inlined
def patience_after(tables: Tables, age: float, draw: float) -> float:
    """A whole patience, in units of its mean, that has lasted `age` already, from a unit-exponential draw."""
    shape = tables.patience_shape
    scale = 1 / math.gamma(1 + 1 / shape)
    return scale * ((age / scale) ** shape + draw) ** (1 / shape)


@inlined
def _draw_block(tables: Tables, state: State, lane: int) -> None:
    """Draw the next BLOCK arrivals: a time, a type and a patience for each.

    The times start as exposures: unit-exponential integrals of the total rate from one arrival to the next.
    """
    stream, block = state.streams[lane], state.blocks[lane]
    key, first = stream["key"], 3 * stream["drawn"]
    for arrival in range(BLOCK):
        block[arrival]["time"] = exponential(random_bits(key, first + 3 * arrival))
        block[arrival]["patience"] = exponential(random_bits(key, first + 3 * arrival + 1))
    if tables.patience_shape != 1:
        for arrival in range(BLOCK):
            block[arrival]["patience"] = patience_after(tables, 0.0, block[arrival]["patience"])
    if not _follow_truth(tables, state.truth, lane, stream, block):
        _follow_forecast(tables, stream, block)
    stream["drawn"] += BLOCK


@inlined
def _follow_forecast(tables: Tables, stream: Any, block: Any) -> None:
    time, period, period_end = stream["time"], stream["period"], stream["period_end"]
    key, drawn = stream["key"], stream["drawn"]
    for arrival in range(BLOCK):
        exposure = block[arrival]["time"]
        while True:
            rate = tables.total_rates[unsigned(period)]
            if time + exposure / rate < period_end:
                break
            exposure = max(exposure - rate * (period_end - time), 0.0)
            time, period = period_end, (period + 1) % len(tables.total_rates)
            period_end += tables.period_minutes
        block[arrival]["time"] = time = time + exposure / rate
        block[arrival]["type"] = draw_type(_type_bits(key, drawn + arrival), tables.alias, period)
    stream["time"], stream["period"], stream["period_end"] = time, period, period_end


@inlined
def _follow_truth(tables: Tables, truth: Truth | None, lane: int, stream: Any, block: Any) -> bool:
    """False if demand is as forecast."""
    if truth is None:
        return False
    recorded = truth.lanes[lane]["recorded"]
    if recorded > 0:
        for arrival in range(BLOCK):
            trip = truth.recorded[lane, min(stream["drawn"] + arrival, recorded - 1)]
            block[arrival]["time"], block[arrival]["type"] = trip["time"], trip["type"]
    elif tables.noise.demand_noise:
        _follow_surges(tables, truth, lane, stream, block)
    return recorded > 0 or tables.noise.demand_noise > 0


@inlined
def _follow_surges(tables: Tables, truth: Truth, lane: int, stream: Any, block: Any) -> None:
    demand, time = truth.lanes[lane], stream["time"]
    for arrival in range(BLOCK):
        exposure = block[arrival]["time"]
        while True:
            change = min(stream["period_end"], demand["hour_end"])
            if time + exposure / demand["total_rate"] < change:
                break
            exposure, time = max(exposure - demand["total_rate"] * (change - time), 0.0), change
            if time == demand["hour_end"]:
                begin_next_hour(truth, lane)
            if time == stream["period_end"]:
                stream["period"] = (stream["period"] + 1) % len(tables.total_rates)
                stream["period_end"] += tables.period_minutes
            set_demand(tables.noise, truth, lane, stream["period"])
        block[arrival]["time"] = time = time + exposure / demand["total_rate"]
        block[arrival]["type"] = draw_type(_type_bits(stream["key"], stream["drawn"] + arrival), truth.alias, lane)
    stream["time"] = time


@inlined
def _type_bits(key: Any, arrival: int) -> Any:
    return random_bits(key, 3 * arrival + 2)
