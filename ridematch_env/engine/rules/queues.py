"""Who waits on each match: a signed length, and a list in order of arrival, linked through a pool of records."""

from typing import Any

import numpy as np

from ridematch_env._jit import inlined, signed, unsigned
from ridematch_env.engine.state import NOBODY, VACANT, State, Tables


@inlined
def option_in(tables: Tables, traveler_type: int, slot: int) -> int:
    """The position in `tables.options` of a type's slot."""
    return unsigned(signed(tables.types[traveler_type]["first_option"]) + slot)


@inlined
def own_queue(state: State, lane: int, match: int, role: int) -> int:
    """The queue on a match, counted with `role`'s side positive."""
    return signed(state.queues[lane, match]) * sign_of(role)


@inlined
def sign_of(role: int) -> int:
    return 1 - 2 * signed(role)


@inlined
def terms_of(tables: Tables, state: State, lane: int, traveler: int) -> Any:
    """The option on which a traveler waits."""
    return tables.options[state.travelers[lane, traveler]["option"]]


@inlined
def first_in(state: State, lane: int, match: int) -> Any:
    """Who came first, in a queue that is not empty."""
    return np.uint32(state.heads[lane, match])


@inlined
def join(tables: Tables, state: State, lane: int, option: int, role: int) -> int:
    """Put a traveler who arrives now at the back of a queue, and return their record."""
    now, terms = state.lanes[lane], tables.options[option]
    traveler, match = _new_record(state, lane), terms["match"]
    entry = state.travelers[lane, traveler]
    entry["arrival"], entry["option"], entry["step"] = now["time"], option, now["steps"]
    ahead = own_queue(state, lane, match, role)
    if ahead == 0:
        state.heads[lane, match] = traveler
    else:
        last = state.heads[lane, match]
        for _ in range(ahead - 1):
            last = state.travelers[lane, last]["next"]
        state.travelers[lane, last]["next"] = traveler
    state.queues[lane, match] += sign_of(role)
    state.awaited[lane, terms["partner"]] += 1
    return traveler


@inlined
def leave(tables: Tables, state: State, lane: int, traveler: int) -> None:
    """Take a traveler out of their queue, from any place in it, and recycle their record."""
    now, entry = state.lanes[lane], state.travelers[lane, traveler]
    terms = tables.options[entry["option"]]
    match = terms["match"]
    queue = signed(state.queues[lane, match])
    before = state.heads[lane, match]
    if before == traveler:
        state.heads[lane, match] = entry["next"]
    else:
        while state.travelers[lane, before]["next"] != traveler:
            before = state.travelers[lane, before]["next"]
        state.travelers[lane, before]["next"] = entry["next"]
    state.queues[lane, match] = queue - 1 + 2 * (queue < 0)
    state.awaited[lane, terms["partner"]] -= 1
    entry["deadline"], entry["next"] = VACANT, now["free"]
    now["free"] = traveler


@inlined
def next_record(state: State, lane: int) -> int:
    """The record that the next to join will get."""
    now = state.lanes[lane]
    return now["records"] + 1 if now["free"] == NOBODY else now["free"] + 0


@inlined
def _new_record(state: State, lane: int) -> int:
    now = state.lanes[lane]
    traveler = now["free"]
    if traveler == NOBODY:
        now["records"] += 1
        return now["records"]
    now["free"] = state.travelers[lane, traveler]["next"]
    return traveler
