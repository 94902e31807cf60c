"""The wide columns of many lanes. Each row reads from all over memory, so rows are listed first and fetched ahead."""

from typing import Any

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, signed, unsigned
from ridematch_env.engine.intrinsics import prefetch
from ridematch_env.engine.observing.features import Features
from ridematch_env.engine.observing.mean_field import renew_outlook
from ridematch_env.engine.observing.wide import ROW, widen_row
from ridematch_env.engine.rules.queues import option_in
from ridematch_env.engine.state import State, Tables, record
from ridematch_env.engine.uncertain.arrays import Evidence

_LISTED = record(lane="u4", option="u4", column="u4", period="u4")
_CHUNK = 64  # lanes
_AHEAD = 6  # rows


def new_listing(slots: int) -> np.ndarray:
    """Scratch space for `widen_lanes`, one for each thread."""
    return np.zeros(_CHUNK * slots, _LISTED)


@lean_kernel
def widen_lanes(
    tables: Tables, features: Features, state: State, observations: np.ndarray, first: int, end: int, listed: np.ndarray
) -> None:
    """As `widen`, for these lanes."""
    while first < end:
        count = 0
        for lane in range(unsigned(first), unsigned(min(first + _CHUNK, end))):
            count = _list_rows(tables, features, state, lane, listed, count)
        for place in range(-2 * _AHEAD, count):  # each stage reads what the one before has fetched
            _fetch_row(features, state, observations, _row_at(listed, place + 2 * _AHEAD, count))
            _fetch_rivals(tables, features, state, _row_at(listed, place + _AHEAD, count))
            if place >= 0:
                row = listed[unsigned(place)]
                lane = unsigned(row["lane"])
                widen_row(tables, features, state, lane, unsigned(row["option"]), observations[lane, row["column"] :])
        first += _CHUNK


@inlined
def _list_rows(tables: Tables, features: Features, state: State, lane: int, listed: np.ndarray, count: int) -> int:
    now = state.lanes[lane]
    traveler_type, period = now["traveler_type"], now["period"]
    renew_outlook(tables, features.outlooks, state.evidence, lane, period)
    _fetch_outlook(features.outlooks, state.evidence, lane, period, traveler_type)
    for slot in range(tables.types[traveler_type]["degree"]):
        row, option = listed[unsigned(count)], option_in(tables, traveler_type, slot)
        row["lane"], row["option"], row["column"], row["period"] = lane, option, slot * ROW, period
        prefetch(features.pairs, (option,))
        count += 1
    return count


@inlined
def _row_at(listed: np.ndarray, place: int, count: int) -> Any:
    return listed[unsigned(max(min(place, count - 1), 0))]


@inlined
def _fetch_row(features: Features, state: State, observations: np.ndarray, row: Any) -> None:
    lane, pair = row["lane"], features.pairs[row["option"]]
    _fetch_outlook(features.outlooks, state.evidence, lane, row["period"], pair["partner"]["type"])
    prefetch(state.queues, (lane, pair["match"]))
    prefetch(state.awaited, (lane, pair["partner"]["type"]))
    for line in range(3):  # of the wide columns, with 16 to a cache line
        prefetch(observations, (lane, row["column"] + ROW - 1 - 16 * line))


@inlined
def _fetch_rivals(tables: Tables, features: Features, state: State, row: Any) -> None:
    """The partner type's options, if anyone waits for it. A branch would be mispredicted, and cost more."""
    partner = features.pairs[row["option"]]["partner"]["type"]
    first = signed(tables.types[partner]["first_option"]) * (state.awaited[row["lane"], partner] > 0)
    for line in range(4):
        prefetch(features.options, (first + 2 * line,))


@inlined
def _fetch_outlook(outlooks: np.ndarray, evidence: Evidence | None, lane: int, period: int, traveler_type: int) -> None:
    """An outlook can lie across two cache lines."""
    if evidence is None:
        prefetch(outlooks, (period, traveler_type))
        prefetch(outlooks, (period, traveler_type + 1))
        return
    prefetch(evidence.outlook, (lane, traveler_type))
    prefetch(evidence.outlook, (lane, traveler_type + 1))
