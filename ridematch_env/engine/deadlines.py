"""Waiting travelers' deadlines, on a timing wheel: constant time an event, however many wait.

Time is cut into ticks of about two arrivals. A traveler is linked into the spoke of their deadline's tick,
modulo the size of the wheel, and stays there through any earlier laps.
"""

import numpy as np

from ridematch_env._jit import inlined
from ridematch_env.engine.layout import State, Tables

_LAST_TICK = 2.0**62  # for those who never renege


@inlined
def tick_of(tables: Tables, time: float) -> int:
    return int(min(time * tables.ticks_per_minute, _LAST_TICK))


@inlined
def spoke_of(state: State, tick: int) -> np.uint64:
    return np.uint64(tick & (state.wheel.shape[1] - 1))  # unsigned indices spare numba a test for negative ones


@inlined
def schedule(tables: Tables, state: State, lane: int, traveler: int, deadline: float) -> None:
    entry = state.travelers[lane, np.uint64(traveler)]
    # Those who never renege are spread over the spokes too, so that no list grows long.
    spoke = spoke_of(state, tick_of(tables, deadline) + (traveler if deadline == np.inf else 0))
    entry["deadline"], entry["spoke"], entry["next_on_spoke"] = deadline, spoke, state.wheel[lane, spoke]
    state.wheel[lane, spoke] = traveler


@inlined
def cancel(state: State, lane: int, traveler: int) -> None:
    entry = state.travelers[lane, np.uint64(traveler)]
    before, current = -1, state.wheel[lane, entry["spoke"]]
    while current != traveler:
        before, current = current, state.travelers[lane, np.uint64(current)]["next_on_spoke"]
    unlink(state, lane, entry["spoke"], before, entry["next_on_spoke"])


@inlined
def unlink(state: State, lane: int, spoke: np.uint64, before: int, after: int) -> None:
    if before < 0:
        state.wheel[lane, spoke] = after
    else:
        state.travelers[lane, np.uint64(before)]["next_on_spoke"] = after
