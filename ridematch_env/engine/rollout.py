"""Whole episodes in compiled code."""

import numpy as np

from ridematch_env._jit import lean_kernel
from ridematch_env.engine.choice import consider, or_reject, random_action
from ridematch_env.engine.layout import State, Tables
from ridematch_env.engine.lookahead import fetch_block
from ridematch_env.engine.transitions import is_legal, own_queue, step

_FITS_IN_CACHE = 2_000  # matches


@lean_kernel
def run_table(tables: Tables, state: State, table: np.ndarray, rejects: bool, steps: int) -> None:
    """Step lane 0 under a table policy, until its episode is over or `steps` have been taken."""
    now, capacity = state.lanes[0], tables.capacity
    large = len(tables.matches) > _FITS_IN_CACHE
    may_reject = rejects and now["allow_reject"]
    for _ in range(steps):
        if now["over"]:
            return
        traveler_type = np.uint64(now["traveler_type"])
        period = np.uint64(now["period"] if len(table) > 1 else 0)
        if large and state.streams[0]["cursor"] == 1:
            fetch_block(tables, state, table, period)
        role = tables.types[traveler_type]["role"]
        best_score, best_action = -np.inf, 0
        for action in range(tables.types[traveler_type]["degree"], 0, -1):
            match = np.uint64(tables.slots[traveler_type, np.uint64(action - 1)])
            queue = own_queue(state, 0, match, role)
            if queue < capacity:
                score = table[period, np.uint64(role), match, np.uint64(queue + capacity)]
                best_score, best_action = consider(score, action, best_score, best_action)
        step(tables, state, 0, or_reject(best_score, best_action, may_reject))


@lean_kernel
def run_random(tables: Tables, state: State, salt: int, mask: np.ndarray, steps: int) -> None:
    """As `run_table`, for the random policy. `mask` is scratch space for K + 1 actions."""
    now = state.lanes[0]
    for _ in range(steps):
        if now["over"]:
            return
        for action in range(len(mask)):
            mask[action] = is_legal(tables, state, 0, action)
        step(tables, state, 0, random_action(mask, now["time"], salt))
