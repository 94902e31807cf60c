"""The columns that a wide observation adds to each slot's row. They read the evidence, and never the truth."""

import math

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
from ridematch_env.engine.state import State, Tables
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
def widen(tables: Tables, features: Features, state: State, observations: np.ndarray, first: int, end: int) -> None:
    """Fill in the wide columns of these lanes' pending arrivals."""
    for lane in range(first, end):
        now = state.lanes[lane]
        renew_outlook(tables, features.outlooks, state.evidence, lane, now["period"])
        for slot in range(tables.types[now["traveler_type"]]["degree"]):
            option, row = option_in(tables, now["traveler_type"], slot), observations[lane, slot * ROW :]
            describe_prospects(tables, features, state, lane, option, row)
            _describe_history(tables, state, lane, option, row)


@inlined
def describe_prospects(
    tables: Tables, features: Features, state: State, lane: int, option: int, row: np.ndarray
) -> None:
    """An option's expected reward, and both sides' blocks."""
    terms, twin, period = tables.options[option], features.twins[option], state.lanes[lane]["period"]
    reward = expected_reward(state.evidence, lane, terms["match"], terms["reward"])
    row[EXPECTED_REWARD] = reward / MONEY_UNIT
    for side in range(2):
        block, here = row[PARTNER if side else OWN :], twin if side else option
        kind, patience = tables.owners[here], tables.options[here]["mean_patience"]
        own = outlook_for(features.outlooks, state.evidence, lane, period, kind)
        other = outlook_for(features.outlooks, state.evidence, lane, period, tables.options[here]["partner"])
        block[SURGE] = min(own["surge"], MAX_VALUE)
        block[CHANCE] = chance_within(other["rate"], patience)
        block[CROWDING] = chance_within(own["rate"], patience)
        block[INVERSE_DEGREE] = 1 / tables.types[kind]["degree"]
        block[STAKE], block[BEST_ALONE] = own["stake"] * _PER_MONEY, own["best_alone"] * _PER_MONEY
        block[SUITORS], block[SUITOR_REWARD] = own["suitors"], own["suitor_reward"] * _PER_MONEY
        block[JOIN_VALUE], block[SECOND_VALUE] = own["join_value"] * _PER_MONEY, own["second_value"] * _PER_MONEY
        block[FOUND], block[MEETING_GAIN] = own["found"], own["meeting_gain"] * _PER_MONEY
        block[WAIT_VALUE] = wait_value(other, reward, tables.options[here]["penalty"], patience) * _PER_MONEY
        _describe_waiters(tables, state, lane, kind, terms["match"], reward, block)


@inlined
def _describe_waiters(
    tables: Tables, state: State, lane: int, awaited: int, match: int, reward: float, block: np.ndarray
) -> None:
    """Those who wait for a type on its other matches, set against this match's reward."""
    role, above, below, overlap, highest = tables.types[awaited]["role"], 0, 0, 0.0, -np.inf
    unfound, slot = signed(state.awaited[lane, awaited]) + min(own_queue(state, lane, match, role), 0), 0
    while unfound > 0:
        terms = tables.options[option_in(tables, awaited, slot)]
        waiting = -own_queue(state, lane, terms["match"], role)
        if waiting > 0 and terms["match"] != match:
            theirs = expected_reward(state.evidence, lane, terms["match"], terms["reward"])
            better = np.float32(theirs) > np.float32(reward)  # so that rounding settles no tie
            above, below = above + waiting * better, below + waiting * (not better)
            overlap, highest = overlap + waiting * min(theirs, reward), max(highest, theirs)
            unfound -= waiting
        slot += 1
    block[ABOVE], block[BELOW] = above * _PER_COUNT, below * _PER_COUNT
    block[OVERLAP] = min(max(overlap * _PER_MONEY, -MAX_VALUE), MAX_VALUE)
    block[HIGHEST] = highest * _PER_MONEY if slot else 0.0


@inlined
def _describe_history(tables: Tables, state: State, lane: int, option: int, row: np.ndarray) -> None:
    now, match = state.lanes[lane], tables.options[option]["match"]
    tries, refusals = meetings_on(state.evidence, lane, match)
    if tries:
        row[_TRIES], row[_REFUSALS] = math.log1p(tries) / TRIES_UNIT, math.log1p(refusals) / TRIES_UNIT
    if own_queue(state, lane, match, tables.types[now["traveler_type"]]["role"]) < 0:
        age = now["time"] - state.travelers[lane, first_in(state, lane, match)]["arrival"]
        row[_PARTNER_AGE] = min(age, MAX_VALUE)
