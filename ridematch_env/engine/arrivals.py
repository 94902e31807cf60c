"""The arrival stream. It depends on its key alone, so every policy meets the same travelers."""

from ridematch_env._jit import inlined, unsigned
from ridematch_env.engine.layout import BLOCK, State, Tables
from ridematch_env.engine.sampling import draw_type, exponential, random_bits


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
def _draw_block(tables: Tables, state: State, lane: int) -> None:
    """Draw the next BLOCK arrivals: a time, a type and a unit-exponential patience for each."""
    stream = state.streams[lane]
    times, patience, types = stream["times"], stream["patience"], stream["types"]
    key, first = stream["key"], 3 * stream["drawn"]
    for arrival in range(BLOCK):
        times[arrival] = exponential(random_bits(key, first + 3 * arrival))
        patience[arrival] = exponential(random_bits(key, first + 3 * arrival + 1))

    time, period, period_end = stream["time"], stream["period"], stream["period_end"]
    for arrival in range(BLOCK):
        exposure = times[arrival]  # the integral of the total rate from one arrival to the next
        while True:
            rate = tables.total_rates[unsigned(period)]
            if time + exposure / rate < period_end:
                break
            exposure = max(exposure - rate * (period_end - time), 0.0)
            time, period = period_end, (period + 1) % len(tables.total_rates)
            period_end += tables.period_minutes
        times[arrival] = time = time + exposure / rate
        types[arrival] = draw_type(random_bits(key, first + 3 * arrival + 2), tables.alias, period)
    stream["time"], stream["period"], stream["period_end"] = time, period, period_end
    stream["drawn"] += BLOCK
