"""Cache hints. Many lanes, or a large market, outgrow the cache; the coming arrivals say what will be needed.

Nothing here changes a result.
"""

import numpy as np

from ridematch_env._jit import inlined, prefetch
from ridematch_env.engine import deadlines
from ridematch_env.engine.layout import BLOCK, State, Tables
from ridematch_env.engine.observation import Features
from ridematch_env.engine.queues import option_in


@inlined
def fetch_lane(tables: Tables, state: State, lane: int, action: int) -> None:
    """What a lane's step will touch first."""
    now, stream = state.lanes[lane], state.streams[lane]
    prefetch(tables.options, (option_in(tables, now["traveler_type"], max(action - 1, 0)),))
    prefetch(state.travelers, (lane, now["free"]))
    prefetch(state.tallies, (lane, now["period"]))
    prefetch(state.wheel, (lane, deadlines.spoke_of(tables, deadlines.tick_of(tables, now["time"]))))
    prefetch(stream["times"], (now["cursor"],))
    prefetch(stream["patience"], (now["cursor"],))
    prefetch(stream["types"], (now["cursor"],))


@inlined
def fetch_travelers(tables: Tables, features: Features, state: State, lane: int) -> None:
    """What that leads to: the next to renege, and the next arrival's options."""
    now, stream = state.lanes[lane], state.streams[lane]
    tick = deadlines.tick_of(tables, now["time"])
    for ahead in range(2):
        prefetch(state.travelers, (lane, state.wheel[lane, deadlines.spoke_of(tables, tick + ahead)]))
    coming = tables.types[stream["types"][min(now["cursor"], BLOCK - 1)]]
    prefetch(features.terms, (coming["first_option"],))


@inlined
def fetch_block(tables: Tables, state: State, table: np.ndarray, period: int) -> None:
    """The scores and terms of every match that lane 0's new block of arrivals can take."""
    types = state.streams[0]["types"]
    for arrival in range(BLOCK):
        kind = tables.types[types[arrival]]
        for slot in range(0, kind["degree"] + 1, 2):
            prefetch(tables.options, (option_in(tables, types[arrival], slot),))
    for arrival in range(BLOCK):
        kind = tables.types[types[arrival]]
        for slot in range(kind["degree"]):
            match = tables.options[option_in(tables, types[arrival], slot)]["match"]
            prefetch(table, (period, kind["role"], match, tables.capacity))
