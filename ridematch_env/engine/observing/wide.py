"""The columns that a wide observation adds to each slot's row. They read the evidence, and never the truth."""

import math
from typing import Any

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, signed
from ridematch_env.engine.observing.features import (
    COUNT_UNIT,
    MONEY_UNIT,
    SIDE_FEATURES,
    TRIES_UNIT,
    WIDE_SLOT_FEATURES,
    Features,
)
from ridematch_env.engine.observing.mean_field import chance_within, outlook_for, renew_outlook, wait_value
from ridematch_env.engine.rules.queues import first_in, option_in, own_queue
from ridematch_env.engine.state import SOLE_LANE, State, Tables
from ridematch_env.engine.uncertain.evidence import expected_reward, meetings_on
from ridematch_env.market import MAX_VALUE

ROW = len(WIDE_SLOT_FEATURES)
EXPECTED_REWARD, _TRIES, _REFUSALS, _PARTNER_AGE = map(
    WIDE_SLOT_FEATURES.index, ("expected_reward", "tries", "refusals", "partner_age")
)
# Each side's block of a row starts here, and has these columns.
OWN, PARTNER = (WIDE_SLOT_FEATURES.index(f"{side}_{SIDE_FEATURES[0]}") for side in ("own", "partner"))
SURGE, CHANCE, CROWDING, INVERSE_DEGREE, STAKE, BEST_ALONE, SUITORS, SUITOR_REWARD = range(8)
WAIT_VALUE, JOIN_VALUE, SECOND_VALUE, FOUND, MEETING_GAIN, ABOVE, BELOW, OVERLAP, HIGHEST = range(8, len(SIDE_FEATURES))
_PER_MONEY, _PER_COUNT = 1 / MONEY_UNIT, 1 / COUNT_UNIT


@lean_kernel
def widen(tables: Tables, features: Features, state: State, observation: np.ndarray) -> None:
    """Fill in the wide columns of a single lane's pending arrival."""
    now = state.lanes[SOLE_LANE]
    renew_outlook(tables, features.outlooks, state.evidence, SOLE_LANE, now["period"])
    for slot in range(tables.types[now["traveler_type"]]["degree"]):
        option = option_in(tables, now["traveler_type"], slot)
        widen_row(tables, features, state, SOLE_LANE, option, observation[slot * ROW :])


@inlined
def widen_row(tables: Tables, features: Features, state: State, lane: int, option: int, row: np.ndarray) -> None:
    """The lane's outlook must be up to date."""
    describe_prospects(tables, features, state, lane, option, row)
    match, role = features.pairs[option]["match"], features.pairs[option]["role"]
    tries, refusals = meetings_on(state.evidence, lane, match)
    if tries:
        row[_TRIES], row[_REFUSALS] = math.log1p(tries) / TRIES_UNIT, math.log1p(refusals) / TRIES_UNIT
    if own_queue(state, lane, match, role) < 0:
        age = state.lanes[lane]["time"] - state.travelers[lane, first_in(state, lane, match)]["arrival"]
        row[_PARTNER_AGE] = min(age, MAX_VALUE)


@inlined
def describe_prospects(
    tables: Tables, features: Features, state: State, lane: int, option: int, row: np.ndarray
) -> None:
    """An option's expected reward, and both sides' blocks."""
    pair, period = features.pairs[option], state.lanes[lane]["period"]
    own, partner, match = pair["own"], pair["partner"], pair["match"]
    reward = expected_reward(state.evidence, lane, match, pair["reward"])
    ours = outlook_for(features.outlooks, state.evidence, lane, period, own["type"])
    theirs = outlook_for(features.outlooks, state.evidence, lane, period, partner["type"])
    queue = own_queue(state, lane, match, pair["role"])
    row[EXPECTED_REWARD] = reward / MONEY_UNIT
    _describe_side(own, ours, theirs, reward, row[OWN:])
    _describe_side(partner, theirs, ours, reward, row[PARTNER:])
    _describe_waiters(tables, features, state, lane, own["type"], match, max(-queue, 0), reward, row[OWN:])
    _describe_waiters(tables, features, state, lane, partner["type"], match, max(queue, 0), reward, row[PARTNER:])


@inlined
def _describe_side(end: Any, own: Any, other: Any, reward: float, block: np.ndarray) -> None:
    """One end of a match, from the outlooks of its own type and of the other."""
    patience = end["mean_patience"]
    block[SURGE], block[INVERSE_DEGREE] = min(own["surge"], MAX_VALUE), end["inverse_degree"]
    block[CHANCE], block[CROWDING] = chance_within(other["rate"], patience), chance_within(own["rate"], patience)
    block[STAKE], block[BEST_ALONE] = own["stake"] * _PER_MONEY, own["best_alone"] * _PER_MONEY
    block[SUITORS], block[SUITOR_REWARD] = own["suitors"], own["suitor_reward"] * _PER_MONEY
    block[JOIN_VALUE], block[SECOND_VALUE] = own["join_value"] * _PER_MONEY, own["second_value"] * _PER_MONEY
    block[FOUND], block[MEETING_GAIN] = own["found"], own["meeting_gain"] * _PER_MONEY
    block[WAIT_VALUE] = wait_value(other, reward, end["penalty"], patience) * _PER_MONEY


@inlined
def _describe_waiters(
    tables: Tables,
    features: Features,
    state: State,
    lane: int,
    awaited: int,
    match: int,
    here: int,
    reward: float,
    block: np.ndarray,
) -> None:
    """Those who wait for a type on its other matches, set against this match's reward. `here` wait on this one."""
    unfound = signed(state.awaited[lane, awaited]) - here
    if unfound <= 0:
        block[ABOVE] = block[BELOW] = block[OVERLAP] = block[HIGHEST] = 0
        return
    role, slot, above, below, overlap, highest = tables.types[awaited]["role"], 0, 0, 0, 0.0, -np.inf
    while unfound > 0:
        terms = features.options[option_in(tables, awaited, slot)]
        waiting = -own_queue(state, lane, terms["match"], role)
        if waiting > 0 and terms["match"] != match:
            theirs = expected_reward(state.evidence, lane, terms["match"], terms["reward"])
            better = np.float32(theirs) > np.float32(reward)  # so that rounding settles no tie
            above, below = above + waiting * better, below + waiting * (not better)
            overlap, highest = overlap + waiting * min(theirs, reward), max(highest, theirs)
            unfound -= waiting
        slot += 1
    block[ABOVE], block[BELOW], block[HIGHEST] = above * _PER_COUNT, below * _PER_COUNT, highest * _PER_MONEY
    block[OVERLAP] = min(max(overlap * _PER_MONEY, -MAX_VALUE), MAX_VALUE)
