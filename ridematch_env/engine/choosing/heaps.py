"""The paper's Algorithm 2: a heap for each type, so that a table chooses in time logarithmic in the type's matches.

Each heap is a tournament: its leaves are the type's slots in order, and a node holds the best score below it. A walk
from the root then finds the lowest label among ties, exactly as the scan does. A match is re-keyed, at both its
ends, whenever its queue changes: when someone reneges too, which the paper leaves out.
"""

from typing import NamedTuple

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, unsigned
from ridematch_env.engine.choosing.actions import TIE_TOLERANCE, or_reject
from ridematch_env.engine.rules.queues import option_in, own_queue
from ridematch_env.engine.rules.transitions import step
from ridematch_env.engine.state import REJECT, SOLE_LANE, State, Tables, options_by_side, record
from ridematch_env.market import Market

CROSSOVER = 40  # matches for the average arrival, from which heaps beat the scan; docs/paper.md has the measurement

_HEAP = record(start="i8", leaves="i4", period="i4")  # the period that it is keyed for, or −1


class Heaps(NamedTuple):
    types: np.ndarray  # _HEAP (T,)
    nodes: np.ndarray  # float64: from a type's start, its root is node 1, and node n has the children 2n and 2n + 1
    options: np.ndarray  # uint32 (2, E)


def heaps_pay(market: Market) -> bool:
    return np.average(market.degrees, weights=market.rates.sum(axis=0)) >= CROSSOVER


def new_heaps(market: Market) -> Heaps:
    types = np.zeros(market.num_types, _HEAP)
    types["leaves"], types["period"] = 2 ** np.ceil(np.log2(np.maximum(market.degrees, 1))), -1
    types["start"] = 2 * (np.cumsum(types["leaves"]) - types["leaves"])
    return Heaps(types, np.full(2 * types["leaves"].sum(), -np.inf), options_by_side(market))


@lean_kernel
def run_heaps(tables: Tables, state: State, heaps: Heaps, table: np.ndarray, rejects: bool, steps: int) -> None:
    """As `rollout.run_table`. The lane must keep a journal, which says whose queues have shrunk."""
    now = state.lanes[0]
    for _ in range(steps):
        if now["over"]:
            return
        traveler_type, period = now["traveler_type"], now["period"] if len(table) > 1 else 0
        if heaps.types[traveler_type]["period"] != period:
            _build(tables, state, heaps, table, traveler_type, period)
        score, slot = _best(heaps, traveler_type)
        action = or_reject(score, slot + 1, rejects and now["allow_reject"]) if score > -np.inf else REJECT
        now["departures"] = 0
        step(tables, state, SOLE_LANE, action)
        if action != REJECT:
            _rekey(tables, state, heaps, table, tables.options[option_in(tables, traveler_type, slot)]["match"])
        for departure in range(now["departures"]):
            if state.journal[departure]["match"] >= 0:
                _rekey(tables, state, heaps, table, state.journal[departure]["match"])


@inlined
def _best(heaps: Heaps, traveler_type: int) -> tuple[float, int]:
    """The highest score, and the first slot that ties with it."""
    heap = heaps.types[traveler_type]
    nodes, node = heaps.nodes[heap["start"] :], 1
    tie = nodes[1] - TIE_TOLERANCE * abs(nodes[1])
    while node < heap["leaves"]:
        node = 2 * node + (nodes[unsigned(2 * node)] < tie)
    return nodes[1], node - heap["leaves"]


@inlined
def _score(tables: Tables, state: State, table: np.ndarray, period: int, role: int, match: int) -> float:
    queue = own_queue(state, SOLE_LANE, match, role)
    return table[period, role, match, queue + tables.capacity] if queue < tables.capacity else -np.inf


@inlined
def _build(tables: Tables, state: State, heaps: Heaps, table: np.ndarray, traveler_type: int, period: int) -> None:
    heap, kind = heaps.types[traveler_type], tables.types[traveler_type]
    nodes, heap["period"] = heaps.nodes[heap["start"] :], period
    for slot in range(kind["degree"]):
        match = tables.options[option_in(tables, traveler_type, slot)]["match"]
        nodes[heap["leaves"] + slot] = _score(tables, state, table, period, kind["role"], match)
    for node in range(heap["leaves"] - 1, 0, -1):
        nodes[node] = max(nodes[2 * node], nodes[2 * node + 1])


@inlined
def _rekey(tables: Tables, state: State, heaps: Heaps, table: np.ndarray, match: int) -> None:
    for role in range(2):
        option = heaps.options[role, match]
        owner = tables.asides[option]["owner"]
        heap, first = heaps.types[owner], tables.types[owner]["first_option"]
        if heap["period"] >= 0:
            nodes, node = heaps.nodes[heap["start"] :], heap["leaves"] + option - first
            score = _score(tables, state, table, heap["period"], role, match)
            while node and nodes[unsigned(node)] != score:
                nodes[unsigned(node)] = score
                score, node = max(score, nodes[unsigned(node ^ 1)]), node // 2
