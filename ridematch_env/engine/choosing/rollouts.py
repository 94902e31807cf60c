"""Whole episodes in compiled code."""

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, unsigned
from ridematch_env.engine.choosing.actions import coarse_time, consider, or_reject, random_action
from ridematch_env.engine.prefetching import fetch_block
from ridematch_env.engine.rules.queues import own_queue
from ridematch_env.engine.rules.transitions import is_legal, step
from ridematch_env.engine.state import SOLE_LANE, State, Tables

_FITS_IN_CACHE = 4_000  # options
_coarse_time = inlined(coarse_time)


@lean_kernel
def run_table(tables: Tables, state: State, table: np.ndarray, rejects: bool, steps: int) -> None:
    """Step lane 0 under a table policy, until its episode is over or `steps` have been taken."""
    now, capacity = state.lanes[0], tables.capacity
    large = len(tables.options) > _FITS_IN_CACHE
    may_reject = rejects and now["allow_reject"]
    for _ in range(steps):
        if now["over"]:
            return
        traveler_type = now["traveler_type"]
        period, kind = unsigned(now["period"] if len(table) > 1 else 0), tables.types[traveler_type]
        if large and now["cursor"] == 1:
            fetch_block(tables, state, table, period)
        first, role, best_score, best_action = np.int64(kind["first_option"]), unsigned(kind["role"]), -np.inf, 0
        for action in range(np.int64(kind["degree"]), 0, -1):
            match = tables.options[unsigned(first + action - 1)]["match"]
            queue = own_queue(state, SOLE_LANE, match, kind["role"])
            if queue < capacity:
                score = table[period, role, match, unsigned(queue + capacity)]
                best_score, best_action = consider(score, action, best_score, best_action)
        step(tables, state, SOLE_LANE, or_reject(best_score, best_action, may_reject))


@lean_kernel
def run_random(tables: Tables, state: State, salt: int, coarse: bool, mask: np.ndarray, steps: int) -> None:
    """As `run_table`, for the random policy. `mask` is scratch space for K + 1 actions."""
    now = state.lanes[0]
    for _ in range(steps):
        if now["over"]:
            return
        for action in range(len(mask)):
            mask[action] = is_legal(tables, state, SOLE_LANE, action)
        time = _coarse_time(now["time"], now["traveler_type"]) if coarse else now["time"]
        step(tables, state, SOLE_LANE, random_action(mask, time, salt))
