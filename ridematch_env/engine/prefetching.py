"""Cache hints. Many lanes, or a large market, outgrow the cache; the coming arrivals say what will be needed.

Nothing here changes a result.
"""

from typing import Any

import numpy as np

from ridematch_env._jit import inlined, unsigned
from ridematch_env.engine.counting.bookkeeping import arrivals_cell, bin_of
from ridematch_env.engine.intrinsics import prefetch
from ridematch_env.engine.observing.features import Features
from ridematch_env.engine.rules import deadlines
from ridematch_env.engine.rules.queues import first_in, option_in
from ridematch_env.engine.state import BLOCK, NOBODY, State, Tables, record

VISIT = record(lane="u4", traveler="u4", match="u4")  # a traveler whose deadline a lane's next step will look at
VISITS_PER_LANE = 8  # room enough; those past it only go unfetched

# Fixed numbers cost no mispredicted branch. Slots past a type's own are the next type's.
_SLOTS_AHEAD, _TICKS_AHEAD = 6, 3


@inlined
def fetch_lanes(
    tables: Tables, features: Features, state: State, actions: np.ndarray, start: int, stop: int, visits: np.ndarray
) -> None:
    """Fetch what these lanes' steps will touch, in passes: each reads what the one before has fetched."""
    for lane in range(unsigned(start), unsigned(stop)):
        _fetch_lane(tables, state, lane, actions[lane])
    noted = 0
    for lane in range(unsigned(start), unsigned(stop)):
        _fetch_choice(tables, features, state, lane, actions[lane])
        noted = _note_spokes(tables, state, lane, visits, noted)
    followed = _follow_spokes(tables, state, visits, noted)
    for lane in range(unsigned(start), unsigned(stop)):
        _fetch_front(state, lane, tables.options[_chosen(tables, state, lane, actions[lane])]["match"])
    for place in range(followed):
        _fetch_front(state, visits[place]["lane"], visits[place]["match"])


@inlined
def fetch_view(tables: Tables, features: Features, state: State, lane: int) -> None:
    """The queues that a lane's observation will show."""
    traveler_type = state.lanes[lane]["traveler_type"]
    for slot in range(tables.types[traveler_type]["degree"]):
        terms = features.terms[option_in(tables, traveler_type, slot)]
        prefetch(state.queues, (lane, terms["match"]))
        prefetch(state.awaited, (lane, terms["partner"]))


@inlined
def _fetch_lane(tables: Tables, state: State, lane: int, action: int) -> None:
    """What a lane's step will touch first."""
    now = state.lanes[lane]
    prefetch(tables.options, (_chosen(tables, state, lane, action),))
    prefetch(state.travelers, (lane, now["free"]))
    prefetch(state.tallies, (lane, now["period"]))
    prefetch(state.counts, (arrivals_cell(tables, now["period"], now["traveler_type"]),))
    prefetch(state.wheel, (lane, deadlines.spoke_of(tables, deadlines.tick_of(tables, now["time"]))))
    for ahead in range(2):  # an arrival can lie across two cache lines
        prefetch(state.blocks, (lane, now["cursor"] + ahead))


@inlined
def _fetch_choice(tables: Tables, features: Features, state: State, lane: int, action: int) -> None:
    """The chosen queue, the spoke of the deadline there, and the next arrival's options."""
    now, option = state.lanes[lane], _chosen(tables, state, lane, action)
    _fetch_queue(tables, state, lane, option)
    prefetch(state.counts, (2 * tables.options[option]["match"],))
    deadline = now["time"] + now["patience"] * tables.options[option]["mean_patience"]
    prefetch(state.wheel, (lane, deadlines.spoke_of(tables, deadlines.tick_of(tables, deadline))))
    for slot in range(0, _SLOTS_AHEAD + 1, 2):
        prefetch(features.terms, (option_in(tables, _coming(state, lane)["type"], slot),))


@inlined
def _note_spokes(tables: Tables, state: State, lane: int, visits: np.ndarray, noted: int) -> int:
    """Note the first traveler on each spoke up to the next arrival's. Returns how many are noted in all."""
    first = deadlines.tick_of(tables, state.lanes[lane]["time"])
    further = max(deadlines.tick_of(tables, _coming(state, lane)["time"]) - first, 0)
    for ahead in range(_TICKS_AHEAD):
        traveler = deadlines.first_on(tables, state, lane, first + ahead)[1]
        noted = _note(state, lane, traveler * (ahead <= further), visits, noted)
    return noted


@inlined
def _follow_spokes(tables: Tables, state: State, visits: np.ndarray, noted: int) -> int:
    """Walk all lanes' spokes side by side, so that their loads overlap. Returns how many travelers were met."""
    followed = 0
    while followed < noted < len(visits):
        visit = visits[unsigned(followed)]
        lane, entry = visit["lane"], state.travelers[visit["lane"], visit["traveler"]]
        visit["match"] = tables.options[entry["option"]]["match"]
        _fetch_queue(tables, state, lane, entry["option"])
        prefetch(state.wait_counts, (lane, bin_of(entry["deadline"] - entry["arrival"])))
        followed, noted = followed + 1, _note(state, lane, entry["next_on_spoke"], visits, noted)
    return followed


@inlined
def _note(state: State, lane: int, traveler: int, visits: np.ndarray, noted: int) -> int:
    prefetch(state.travelers, (lane, traveler))
    visit = visits[unsigned(noted)]
    visit["lane"], visit["traveler"] = lane, traveler
    return noted + (traveler != NOBODY)


@inlined
def _fetch_queue(tables: Tables, state: State, lane: int, option: int) -> None:
    terms = tables.options[option]
    prefetch(state.queues, (lane, terms["match"]))
    prefetch(state.heads, (lane, terms["match"]))
    prefetch(state.awaited, (lane, terms["partner"]))


@inlined
def _fetch_front(state: State, lane: int, match: int) -> None:
    prefetch(state.travelers, (lane, first_in(state, lane, match)))


@inlined
def _chosen(tables: Tables, state: State, lane: int, action: int) -> int:
    """The option that an action takes; some other one if it takes none."""
    option = option_in(tables, state.lanes[lane]["traveler_type"], max(action - 1, 0))
    return min(option, unsigned(len(tables.options) - 1))


@inlined
def _coming(state: State, lane: int) -> Any:
    """The next arrival. At the end of a block, it is some other one."""
    return state.blocks[lane, unsigned(state.lanes[lane]["cursor"] % BLOCK)]


@inlined
def fetch_block(tables: Tables, state: State, table: np.ndarray, period: int) -> None:
    """The scores and terms of every match that lane 0's new block of arrivals can take."""
    block = state.blocks[0]
    for arrival in range(BLOCK):
        for slot in range(0, _SLOTS_AHEAD, 2):
            prefetch(tables.options, (option_in(tables, block[arrival]["type"], slot),))
    for arrival in range(BLOCK):
        kind = tables.types[block[arrival]["type"]]
        prefetch(state.counts, (arrivals_cell(tables, state.lanes[0]["period"], block[arrival]["type"]),))
        for slot in range(kind["degree"]):
            match = tables.options[option_in(tables, block[arrival]["type"], slot)]["match"]
            prefetch(table, (period, kind["role"], match, tables.capacity))


@inlined
def fetch_prospects(tables: Tables, features: Features, state: State) -> None:
    """What the wide rows of lane 0's new block of arrivals are made from."""
    block, period = state.blocks[0], state.lanes[0]["period"]
    for arrival in range(BLOCK):
        for slot in range(_SLOTS_AHEAD):
            prefetch(features.pairs, (option_in(tables, block[arrival]["type"], slot),))
    for arrival in range(BLOCK):
        prefetch(features.outlooks, (period, block[arrival]["type"]))
        for slot in range(tables.types[block[arrival]["type"]]["degree"]):
            option = option_in(tables, block[arrival]["type"], slot)
            prefetch(features.options, (option,))
            prefetch(features.outlooks, (period, features.pairs[option]["partner"]["type"]))
