"""Waiting travelers' deadlines, on a timing wheel: constant time an event, however many wait.

Time is cut into ticks of about two arrivals. A traveler is linked into the spoke of their deadline's tick,
modulo the size of the wheel, and stays there through any earlier laps.
"""

import numpy as np

from ridematch_env._jit import inlined, signed, unsigned
from ridematch_env.engine.state import NOBODY, State, Tables

_LAST_TICK = 2.0**62  # for those who never renege


@inlined
def tick_of(tables: Tables, time: float) -> int:
    return signed(min(time * tables.ticks_per_minute, _LAST_TICK))


@inlined
def spoke_of(tables: Tables, tick: int) -> int:
    return unsigned(tick & (tables.spokes - 1))


@inlined
def ticks_between(tables: Tables, since: float, until: float) -> tuple[int, int]:
    """The range of ticks that covers this time, cut to one lap."""
    first = tick_of(tables, since)
    return first, min(tick_of(tables, until) + 1, first + tables.spokes)


@inlined
def schedule(tables: Tables, state: State, lane: int, traveler: int, deadline: float) -> None:
    entry, spoke = state.travelers[lane, traveler], _spoke_for(tables, traveler, deadline)
    entry["deadline"], entry["next_on_spoke"] = deadline, state.wheel[lane, spoke]
    state.wheel[lane, spoke] = traveler


@inlined
def cancel(tables: Tables, state: State, lane: int, traveler: int) -> None:
    entry = state.travelers[lane, traveler]
    spoke = _spoke_for(tables, traveler, entry["deadline"])
    before, current = np.uint32(NOBODY), state.wheel[lane, spoke]
    while current != traveler:
        before, current = current, state.travelers[lane, current]["next_on_spoke"]
    _unlink(state, lane, spoke, before, entry["next_on_spoke"])


@inlined
def first_on(tables: Tables, state: State, lane: int, tick: int) -> tuple[np.uint32, np.uint32]:
    """A place at the head of a tick's spoke: the traveler before it, and the one at it."""
    return np.uint32(NOBODY), np.uint32(state.wheel[lane, spoke_of(tables, tick)])


@inlined
def pass_over(state: State, lane: int, traveler: int) -> tuple[int, int]:
    """The place after this traveler, who stays."""
    return traveler, state.travelers[lane, traveler]["next_on_spoke"]


@inlined
def take_off(tables: Tables, state: State, lane: int, tick: int, before: int, traveler: int) -> int:
    """Take the traveler at a place off the spoke, and return the one who is there now."""
    after = state.travelers[lane, traveler]["next_on_spoke"]
    _unlink(state, lane, spoke_of(tables, tick), before, after)
    return after


@inlined
def _spoke_for(tables: Tables, traveler: int, deadline: float) -> int:
    """Those who never renege are spread over the spokes too, so that no list grows long."""
    return spoke_of(tables, tick_of(tables, deadline) + (signed(traveler) if deadline == np.inf else 0))


@inlined
def _unlink(state: State, lane: int, spoke: int, before: int, after: int) -> None:
    if before == NOBODY:
        state.wheel[lane, spoke] = after
    else:
        state.travelers[lane, before]["next_on_spoke"] = after
