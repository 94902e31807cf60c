"""Cache hints. Many lanes, or a large market, outgrow the cache; the coming arrivals say what will be needed.

Nothing here changes a result.
"""

import numpy as np

from ridematch_env._jit import inlined, prefetch
from ridematch_env.engine import deadlines
from ridematch_env.engine.layout import BLOCK, State, Tables


@inlined
def fetch_lane(tables: Tables, state: State, lane: int, action: int) -> None:
    """What a lane's step will touch first."""
    now, stream = state.lanes[lane], state.streams[lane]
    match = tables.slots[np.uint64(now["traveler_type"]), np.uint64(max(action - 1, 0))]
    prefetch(state.queues, (lane, match))
    prefetch(state.heads, (lane, match))
    prefetch(state.travelers, (lane, now["free"]))
    prefetch(state.wheel, (lane, deadlines.spoke_of(state, deadlines.tick_of(tables, now["time"]))))
    prefetch(stream["times"], (stream["cursor"],))
    prefetch(stream["patience"], (stream["cursor"],))
    prefetch(stream["types"], (stream["cursor"],))


@inlined
def fetch_travelers(tables: Tables, state: State, lane: int) -> None:
    """What that leads to: the next to renege, and the next arrival's queues."""
    now, stream = state.lanes[lane], state.streams[lane]
    tick = deadlines.tick_of(tables, now["time"])
    for ahead in range(2):
        prefetch(state.travelers, (lane, state.wheel[lane, deadlines.spoke_of(state, tick + ahead)]))
    coming = np.uint64(stream["types"][np.uint64(min(stream["cursor"], BLOCK - 1))])
    match = tables.slots[coming, 0]
    prefetch(state.queues, (lane, match))
    role = tables.types[coming]["role"]
    prefetch(state.awaited, (lane, tables.matches[np.uint64(max(match, 0))]["type"][np.uint64(1 - role)]))


@inlined
def fetch_leavers(tables: Tables, state: State, lane: int) -> None:
    """And the queue of the next to renege."""
    tick = deadlines.tick_of(tables, state.lanes[lane]["time"])
    for ahead in range(2):
        traveler = state.wheel[lane, deadlines.spoke_of(state, tick + ahead)]
        entry = state.travelers[lane, np.uint64(max(traveler, 0))]
        prefetch(state.travelers, (lane, entry["next_on_spoke"]))
        prefetch(state.queues, (lane, entry["match"]))
        prefetch(state.heads, (lane, entry["match"]))


@inlined
def fetch_block(tables: Tables, state: State, table: np.ndarray, period: int) -> None:
    """The scores and terms of every match that lane 0's new block of arrivals can take."""
    types = state.streams[0]["types"]
    for arrival in range(BLOCK):
        prefetch(tables.types, (types[arrival],))
        prefetch(tables.slots, (types[arrival], 0))
    for arrival in range(BLOCK):
        kind = tables.types[np.uint64(types[arrival])]
        for slot in range(kind["degree"]):
            match = tables.slots[np.uint64(types[arrival]), slot]
            prefetch(table, (period, kind["role"], match, tables.capacity))
            prefetch(tables.matches, (match,))
