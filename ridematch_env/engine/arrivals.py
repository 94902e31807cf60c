"""The arrival stream. It depends on its key alone, so every policy meets the same travelers."""

import math
from typing import Any

from ridematch_env._jit import inlined, unsigned
from ridematch_env.engine.hidden import Truth
from ridematch_env.engine.layout import BLOCK, State, Tables
from ridematch_env.engine.sampling import draw_type, exponential, random_bits
from ridematch_env.engine.truth import begin_next_hour, set_demand


@inlined
def present_next(tables: Tables, state: State, lane: int) -> None:
    """Set the clock to the next arrival, and make it the pending one."""
    now, stream = state.lanes[lane], state.streams[lane]
    if now["cursor"] == BLOCK:
        _draw_block(tables, state, lane)
        now["cursor"] = 0
    arrival = now["cursor"]
    now["cursor"] += 1
    time = stream["times"][arrival]
    now["time"], now["dt"] = time, min(time, now["end"]) - now["time"]
    now["traveler_type"], now["patience"] = stream["types"][arrival], stream["patience"][arrival]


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
    stream = state.streams[lane]
    times, patience, key, first = stream["times"], stream["patience"], stream["key"], 3 * stream["drawn"]
    for arrival in range(BLOCK):
        times[arrival] = exponential(random_bits(key, first + 3 * arrival))
        patience[arrival] = exponential(random_bits(key, first + 3 * arrival + 1))
    if tables.patience_shape != 1:
        for arrival in range(BLOCK):
            patience[arrival] = patience_after(tables, 0.0, patience[arrival])
    if not _follow_truth(tables, state.truth, lane, stream):
        _follow_forecast(tables, stream)
    stream["drawn"] += BLOCK


@inlined
def _follow_forecast(tables: Tables, stream: Any) -> None:
    times, time, period, period_end = stream["times"], stream["time"], stream["period"], stream["period_end"]
    for arrival in range(BLOCK):
        exposure = times[arrival]
        while True:
            rate = tables.total_rates[unsigned(period)]
            if time + exposure / rate < period_end:
                break
            exposure = max(exposure - rate * (period_end - time), 0.0)
            time, period = period_end, (period + 1) % len(tables.total_rates)
            period_end += tables.period_minutes
        times[arrival] = time = time + exposure / rate
        stream["types"][arrival] = draw_type(_type_bits(stream, arrival), tables.alias, period)
    stream["time"], stream["period"], stream["period_end"] = time, period, period_end


@inlined
def _follow_truth(tables: Tables, truth: Truth | None, lane: int, stream: Any) -> bool:
    """False if demand is as forecast."""
    if truth is None:
        return False
    recorded = truth.lanes[lane]["recorded"]
    if recorded > 0:
        for arrival in range(BLOCK):
            trip = truth.recorded[lane, min(stream["drawn"] + arrival, recorded - 1)]
            stream["times"][arrival], stream["types"][arrival] = trip["time"], trip["type"]
    elif tables.noise.demand_noise:
        _follow_surges(tables, truth, lane, stream)
    return recorded > 0 or tables.noise.demand_noise > 0


@inlined
def _follow_surges(tables: Tables, truth: Truth, lane: int, stream: Any) -> None:
    demand, times, time = truth.lanes[lane], stream["times"], stream["time"]
    for arrival in range(BLOCK):
        exposure = times[arrival]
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
        times[arrival] = time = time + exposure / demand["total_rate"]
        stream["types"][arrival] = draw_type(_type_bits(stream, arrival), truth.alias, lane)
    stream["time"] = time


@inlined
def _type_bits(stream: Any, arrival: int) -> Any:
    return random_bits(stream["key"], 3 * (stream["drawn"] + arrival) + 2)
