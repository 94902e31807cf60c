"""Marginal values on lane 0's own state. Each row is built as the wide observation's is, so the choices agree."""

import numpy as np

from ridematch_env._jit import helper, inlined, lean_kernel
from ridematch_env.engine.choosing.marginal_values import (
    OWN_PENALTY,
    OWN_QUEUE,
    PARTNER_PENALTY,
    PARTNER_QUEUE,
    Valuer,
    score_row,
)
from ridematch_env.engine.observing import wide
from ridematch_env.engine.observing.features import COUNT_UNIT, MONEY_UNIT, Features
from ridematch_env.engine.observing.mean_field import renew_outlook
from ridematch_env.engine.prefetching import fetch_prospects
from ridematch_env.engine.rules.queues import option_in, own_queue
from ridematch_env.engine.rules.transitions import step
from ridematch_env.engine.state import REJECT, SOLE_LANE, State, Tables
from ridematch_env.errors import RideMatchError


@lean_kernel
def run_marginal(tables: Tables, state: State, features: Features, valuer: Valuer, steps: int) -> None:
    """Step until the episode is over or `steps` have been taken."""
    for _ in range(steps):
        if state.lanes[0]["over"]:
            return
        if state.lanes[0]["cursor"] == 1:
            fetch_prospects(tables, features, state)
        step(tables, state, SOLE_LANE, score_slots(tables, state, features, valuer)[1])


@helper
def score_slots(tables: Tables, state: State, features: Features, valuer: Valuer) -> tuple[float, int]:
    """Put each slot's score in `valuer.scores`, −∞ if it is closed. Returns the best score and its action."""
    now = state.lanes[0]
    renew_outlook(tables, features.outlooks, state.evidence, SOLE_LANE, now["period"])
    best, action = 0.0 if now["allow_reject"] else -np.inf, REJECT
    for slot in range(tables.types[now["traveler_type"]]["degree"]):
        score = -np.inf
        if (
            describe(tables, state, features, option_in(tables, now["traveler_type"], slot), valuer.row)
            < tables.capacity
        ):
            score = score_row(valuer, valuer.row, float(tables.capacity), now["allow_reject"])
            if not np.isfinite(score):
                raise RideMatchError("the agent's network gives a score that is NaN or infinite")
        valuer.scores[slot] = score
        if score > best:
            best, action = score, slot + 1
    return best if action != REJECT else 0.0, action


@inlined
def describe(tables: Tables, state: State, features: Features, option: int, row: np.ndarray) -> int:
    """Write the columns of an option's row that values need. Returns its queue, with its own side positive."""
    pair = features.pairs[option]
    queue = own_queue(state, SOLE_LANE, pair["match"], pair["role"])
    row[OWN_QUEUE], row[PARTNER_QUEUE] = max(queue, 0) / COUNT_UNIT, max(-queue, 0) / COUNT_UNIT
    row[OWN_PENALTY] = pair["own"]["penalty"] / MONEY_UNIT
    row[PARTNER_PENALTY] = pair["partner"]["penalty"] / MONEY_UNIT
    wide.describe_prospects(tables, features, state, SOLE_LANE, option, row)
    return queue
