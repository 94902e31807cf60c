"""The arrays that kernels read and write: a market's `Tables`, and the `State` of its lanes.

A lane is one running episode. The single env has one, and the vector env one for each sub-environment.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ridematch_env.engine.sampling import ALIAS, fill_alias_tables
from ridematch_env.market import Market


def record(**fields: object) -> np.dtype:
    """A structured dtype with aligned fields."""
    return np.dtype(list(fields.items()), align=True)


# A count is in the period in which the traveler arrived; reward, in the period in which it was earned.
# `overdue` travelers were waiting at the horizon, and reneged before the arrival that follows it.
TALLY = record(reward="f8", wait="f8", arrivals="i8", matched="i8", reneged="i8", rejected="i8", overdue="i8")

# Waits are counted in bins of the float's leading bits: 16 to an octave, from 2^−12 to 2^12 minutes.
# Bin 0 takes all shorter waits, and the last bin all longer ones.
WAIT_BIN_SHIFT = 52 - 4
WAIT_BIN_OFFSET = ((1023 - 12) << 4) - 1
WAIT_BINS = 24 * 16 + 2

_TYPE = record(role="i4", degree="i4")
_MATCH = record(reward="f8", mean_patience=("f8", 2), penalty=("f8", 2), type=("i4", 2))
_LANE = record(
    time=float,  # of the pending arrival
    patience=float,  # the pending arrival's unit-exponential draw
    dt=float,  # since the previous arrival, stopping at the horizon
    end=float,
    period_end=float,
    period="i8",
    traveler_type="i8",
    records="i8",  # traveler records handed out so far
    free="i8",  # the first recycled traveler record, or −1
    allow_reject="?",
    over="?",  # the last step has been taken
)
BLOCK = 32  # arrivals are drawn this many at a time
_STREAM = record(
    key="u8",
    drawn="i8",
    cursor="i8",  # the next arrival in the block
    time=float,  # the last arrival drawn, and its period
    period="i8",
    period_end=float,
    times=("f8", BLOCK),
    patience=("f8", BLOCK),
    types=("i4", BLOCK),
)
_TRAVELER = record(arrival=float, deadline=float, match="i4", next="i4", next_on_spoke="i4", spoke="u2", period="u2")
_MAX_SPOKES = 1 << 16


class Tables(NamedTuple):
    """A market, laid out for kernels. Shared by all lanes and never written to."""

    capacity: int
    period_minutes: float  # infinite if demand is constant
    ticks_per_minute: float
    total_rates: np.ndarray  # float64 (P,)
    alias: np.ndarray  # ALIAS (P, T)
    types: np.ndarray  # _TYPE (T,)
    slots: np.ndarray  # int32 (T, K)
    matches: np.ndarray  # _MATCH (E,)


class State(NamedTuple):
    """Everything that changes, for L lanes. No array is a view of another, so copies stay whole."""

    lanes: np.ndarray  # _LANE (L,)
    streams: np.ndarray  # _STREAM (L,)
    queues: np.ndarray  # int8 (L, E): signed lengths, drivers positive
    heads: np.ndarray  # int32 (L, E): the first traveler in each queue that is not empty
    travelers: np.ndarray  # _TRAVELER (L, E·N): a pool, linked into queues by `next`; a free record's match is −1
    wheel: np.ndarray  # int32 (L, a power of 2): the first traveler on each spoke, or −1
    awaited: np.ndarray  # int32 (L, T): how many wait for each type
    earned: np.ndarray  # float64 (L, T): each type's share of the reward; (L, 0) unless it is asked for
    tallies: np.ndarray  # TALLY (L, P)
    wait_counts: np.ndarray  # int64 (L, WAIT_BINS)


@lru_cache(maxsize=8)
def tables_of(market: Market) -> Tables:
    alias = np.zeros(market.rates.shape, ALIAS)
    fill_alias_tables(market.rates, alias)
    types = np.zeros(market.num_types, _TYPE)
    types["role"], types["degree"] = market.roles, market.degrees
    matches = np.zeros(market.num_matches, _MATCH)
    matches["reward"], matches["penalty"] = market.rewards, market.penalties.T
    matches["type"] = market.match_types.T
    with np.errstate(divide="ignore", over="ignore"):
        matches["mean_patience"] = 1 / np.abs(market.renege_rates.T)  # abs, so that −0.0 gives +∞
    period_minutes = market.period_minutes if market.period_minutes and market.num_periods > 1 else np.inf
    total_rates = market.rates.sum(axis=1)
    # A tick for every two arrivals at the busy times; rounded, so that it is the same on every machine.
    ticks = float(np.float32(np.average(total_rates, weights=total_rates) / 2))
    return Tables(market.capacity, period_minutes, ticks, total_rates, alias, types, market.slots.copy(), matches)


def new_state(market: Market, lanes: int) -> State:
    """Room for `lanes` episodes. The pools are sized for full queues, but only the part in use is touched."""
    most_waiting = market.num_matches * market.capacity
    slowest = max(float(np.quantile(market.renege_rates, 0.25)), 1e-9)
    crowd = min(float(market.rates.sum(axis=1).max()) / slowest, most_waiting)  # roughly the most who wait at once
    return State(
        lanes=np.zeros(lanes, _LANE),
        streams=np.zeros(lanes, _STREAM),
        queues=np.zeros((lanes, market.num_matches), np.int8),
        heads=np.zeros((lanes, market.num_matches), np.int32),
        travelers=np.zeros((lanes, most_waiting), _TRAVELER),
        wheel=np.zeros((lanes, min(1 << int(2 * crowd + 8).bit_length(), _MAX_SPOKES)), np.int32),
        awaited=np.zeros((lanes, market.num_types), np.int32),
        earned=np.zeros((lanes, 0)),
        tallies=np.zeros((lanes, market.num_periods), TALLY),
        wait_counts=np.zeros((lanes, WAIT_BINS), np.int64),
    )
