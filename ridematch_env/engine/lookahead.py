"""Cache hints. Many lanes, or a large market, outgrow the cache; the coming arrivals say what will be needed.

Nothing here changes a result.
"""

import numpy as np

from ridematch_env._jit import inlined, prefetch, unsigned
from ridematch_env.engine import deadlines
from ridematch_env.engine.layout import BLOCK, State, Tables
from ridematch_env.engine.observation import Features
from ridematch_env.engine.queues import option_in

_STAGE = 2  # lanes between the stages
_SLOTS_AHEAD = 4  # a fixed number costs no mispredicted branch; slots past a type's own are the next type's


@inlined
def fetch_lanes(tables: Tables, features: Features, state: State, actions: np.ndarray, lane: int, last: int) -> None:
    """While one lane steps, fetch for those after it, in three stages. Each reads what the one before has fetched."""
    far, middle = unsigned(min(lane + 3 * _STAGE, last)), unsigned(min(lane + 2 * _STAGE, last))
    _fetch_lane(tables, state, far, actions[far])
    _fetch_queue(tables, features, state, middle, actions[middle])
    _fetch_neighbours(tables, features, state, unsigned(min(lane + _STAGE, last)))


@inlined
def _fetch_lane(tables: Tables, state: State, lane: int, action: int) -> None:
    """What a lane's step will touch first."""
    now = state.lanes[lane]
    prefetch(tables.options, (option_in(tables, now["traveler_type"], max(action - 1, 0)),))
    prefetch(state.travelers, (lane, now["free"]))
    prefetch(state.tallies, (lane, now["period"]))
    prefetch(state.wheel, (lane, deadlines.spoke_of(tables, deadlines.tick_of(tables, now["time"]))))
    prefetch(state.blocks, (lane, now["cursor"]))


@inlined
def _fetch_queue(tables: Tables, features: Features, state: State, lane: int, action: int) -> None:
    """What that leads to: the chosen queue, the next to renege, and the next arrival's options."""
    now = state.lanes[lane]
    option = option_in(tables, now["traveler_type"], max(action - 1, 0))
    terms = tables.options[min(option, unsigned(len(tables.options) - 1))]
    prefetch(state.queues, (lane, terms["match"]))
    prefetch(state.heads, (lane, terms["match"]))
    prefetch(state.awaited, (lane, terms["partner"]))
    deadline = now["time"] + now["patience"] * terms["mean_patience"]
    prefetch(state.wheel, (lane, deadlines.spoke_of(tables, deadlines.tick_of(tables, deadline))))
    tick = deadlines.tick_of(tables, now["time"])
    for ahead in range(2):
        prefetch(state.travelers, (lane, state.wheel[lane, deadlines.spoke_of(tables, tick + ahead)]))
    coming = _coming_type(state, lane)
    for slot in range(0, _SLOTS_AHEAD + 1, 2):
        prefetch(features.terms, (option_in(tables, coming, slot),))


@inlined
def _fetch_neighbours(tables: Tables, features: Features, state: State, lane: int) -> None:
    """And last, the queues of the next to renege, and those that the next observation shows."""
    now, last = state.lanes[lane], unsigned(len(tables.options) - 1)
    tick = deadlines.tick_of(tables, now["time"])
    for ahead in range(2):
        entry = state.travelers[lane, state.wheel[lane, deadlines.spoke_of(tables, tick + ahead)]]
        prefetch(state.travelers, (lane, entry["next_on_spoke"]))
        prefetch(state.queues, (lane, tables.options[entry["option"]]["match"]))
        prefetch(state.heads, (lane, tables.options[entry["option"]]["match"]))
        prefetch(state.awaited, (lane, tables.options[entry["option"]]["partner"]))
    coming = _coming_type(state, lane)
    for slot in range(_SLOTS_AHEAD):
        terms = features.terms[min(option_in(tables, coming, slot), last)]
        prefetch(state.queues, (lane, terms["match"]))
        prefetch(state.awaited, (lane, terms["partner"]))
        prefetch(features.rates, (now["period"], terms["partner"]))


@inlined
def _coming_type(state: State, lane: int) -> int:
    """At the end of a block, it is some other type."""
    return state.blocks[lane, unsigned(state.lanes[lane]["cursor"] % BLOCK)]["type"]


@inlined
def fetch_block(tables: Tables, state: State, table: np.ndarray, period: int) -> None:
    """The scores and terms of every match that lane 0's new block of arrivals can take."""
    block = state.blocks[0]
    for arrival in range(BLOCK):
        for slot in range(0, _SLOTS_AHEAD + 1, 2):
            prefetch(tables.options, (option_in(tables, block[arrival]["type"], slot),))
    for arrival in range(BLOCK):
        kind = tables.types[block[arrival]["type"]]
        for slot in range(kind["degree"]):
            match = tables.options[option_in(tables, block[arrival]["type"], slot)]["match"]
            prefetch(table, (period, kind["role"], match, tables.capacity))
