"""The arrays that kernels read and write: a market's `Tables`, and the `State` of its lanes.

A lane is one running episode. The single env has one, and the vector env one for each sub-environment.
Fields that serve as indices are unsigned, which spares numba a test for negative ones.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ridematch_env._jit import unsigned
from ridematch_env.engine.memory import CACHE_LINE, aligned_zeros
from ridematch_env.engine.sampling import alias_tables
from ridematch_env.market import Market


def record(**fields: object) -> np.dtype:
    """A structured dtype with aligned fields."""
    return np.dtype(list(fields.items()), align=True)


REJECT = 0  # the action
SOLE_LANE = unsigned(0)  # typed as a batch's lanes are, so that the same compiled helpers serve both
NOBODY = 0  # in place of a traveler: the pool's first record is never used
VACANT = -1.0  # the deadline of a record that is not in use

# How a traveler left. OVERDUE ones were waiting at the horizon, and reneged before the arrival that follows it.
OUTCOMES = ("matched", "reneged", "rejected", "refused", "overdue")
MATCHED, RENEGED, REJECTED, REFUSED, OVERDUE = range(len(OUTCOMES))

# A count is in the period in which the traveler arrived; reward, in the period in which it was earned.
TALLY = record(reward="f8", wait="f8", arrivals="i8", outcomes=("i8", len(OUTCOMES)))
DEPARTURE = record(arrival="f8", wait="f8", reward="f8", type="u4", match="i4", outcome="u1")

# Waits are counted in bins of the float's leading bits: 16 to an octave, from 2^−12 to 2^12 minutes.
# Bin 0 takes all shorter waits, and the last bin all longer ones.
WAIT_BIN_SHIFT = 52 - 4
WAIT_BIN_OFFSET = ((1023 - 12) << 4) - 1
WAIT_BINS = 24 * 16 + 2

BLOCK = 32  # arrivals are drawn this many at a time

_TYPE = record(first_option="u4", degree="u2", role="u2")
# An option is a match as one of its two types sees it. Each type's options stand together, in slot order.
_OPTION = record(reward="f8", mean_patience="f8", penalty="f8", match="u4", partner="u4")
_ASIDE = record(owner="u4", acceptance="f4")  # the type that has the option, and a hidden city's chance of a ride
_LANE = record(
    time=float,  # of the pending arrival
    patience=float,  # the pending arrival's, in units of its mean
    dt=float,  # since the previous arrival, stopping at the horizon
    end=float,
    period_start=float,
    period_end=float,
    steps="i8",  # arrivals assigned so far
    period="u4",
    traveler_type="u4",
    partner_steps_ago="u4",  # since the partner of the last step joined; 0 if it had none
    records="u4",  # the highest traveler record handed out so far
    free="u4",  # the first recycled traveler record
    cursor="u4",  # the next arrival in the stream's block
    departures="u4",  # entries in the journal
    allow_reject="?",
    over="?",  # the last step has been taken
    refused="?",  # the last step was a meeting that ended without a ride
)
_STREAM = record(
    key="u8",
    drawn="i8",
    time=float,  # the last arrival drawn, and its period
    period="i8",
    period_end=float,
)
_ARRIVAL = record(time=float, patience=float, type="u4")
# `step` is the lane's at joining, modulo 2^32. `next` is the one behind in the queue.
_TRAVELER = record(arrival=float, deadline=float, option="u4", step="u4", next="u4", next_on_spoke="u4")
_MAX_SPOKES = 1 << 16
_FIRST_ROOM = 38


class Tables(NamedTuple):
    """What happens in a market, laid out for kernels. Shared by all lanes and never written to.

    In a hidden city it holds the truth, and it never follows a forecast that is shown. So whatever reaches a policy
    takes only the graph from here, and its rates, rewards and penalties from `observing.features`.
    """

    capacity: int
    period_minutes: float  # infinite if demand is constant
    ticks_per_minute: float
    spokes: int  # of the timing wheel, a power of 2
    total_rates: np.ndarray  # float64 (P,)
    alias: np.ndarray  # ALIAS (P, T)
    types: np.ndarray  # _TYPE (T,)
    options: np.ndarray  # _OPTION (2E,)
    asides: np.ndarray  # _ASIDE (2E,): what most steps need not read of an option
    patience_shape: float = 1.0  # of the Weibull distribution
    is_hidden: bool = False  # in a hidden city, meetings may be refused
    noise: Any = None  # `uncertain.arrays.Noise`, in an uncertain market


class State(NamedTuple):
    """Everything that changes, for L lanes. No two arrays overlap, so copies stay whole."""

    lanes: np.ndarray  # _LANE (L,)
    streams: np.ndarray  # _STREAM (L,)
    blocks: np.ndarray  # _ARRIVAL (L, BLOCK)
    queues: np.ndarray  # int8 (L, E): signed lengths, drivers positive
    heads: np.ndarray  # unsigned (L, E): the first traveler in each queue that is not empty
    travelers: np.ndarray  # _TRAVELER (L, room): a pool
    wheel: np.ndarray  # unsigned (L, spokes or more): the first traveler on each spoke
    awaited: np.ndarray  # unsigned (L, T): how many wait for each type
    tallies: np.ndarray  # TALLY (L, P)
    wait_counts: np.ndarray  # uint8 (L, WAIT_BINS or more): the counts' low bytes, which fill few cache lines
    wait_carries: np.ndarray  # int64, likewise: the rest of each count
    journal: np.ndarray  # DEPARTURE (room,): who has left a single lane; empty unless it is asked for
    truth: Any = None  # `uncertain.arrays.Truth`, in an uncertain market
    evidence: Any = None  # `uncertain.arrays.Evidence`, likewise
    counts: Any = None  # from `new_counts`; missing only from the pickles of earlier releases


def option_ends(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The side and the match of each option."""
    return market.roles.repeat(market.degrees), market.slots[market.slots >= 0]


@lru_cache(maxsize=8)
def options_by_side(market: Market) -> np.ndarray:
    """uint32 (2, E): each match's option for either side."""
    options = np.empty((2, market.num_matches), np.uint32)
    options[option_ends(market)] = np.arange(options.size)
    return options


@lru_cache(maxsize=8)
def tables_of(market: Market) -> Tables:
    types = np.zeros(market.num_types, _TYPE)
    types["role"], types["degree"] = market.roles, market.degrees
    types["first_option"] = np.cumsum(market.degrees) - market.degrees

    sides, matches = option_ends(market)
    options = aligned_zeros((len(matches),), _OPTION)
    options["match"], options["partner"] = matches, market.match_types[1 - sides, matches]
    options["reward"], options["penalty"] = market.rewards[matches], market.penalties[sides, matches]
    with np.errstate(divide="ignore", over="ignore"):
        options["mean_patience"] = 1 / np.abs(market.renege_rates[sides, matches])  # abs, so that −0.0 gives +∞
    asides = np.zeros(len(matches), _ASIDE)
    asides["owner"], asides["acceptance"] = market.match_types[sides, matches], 1

    period_minutes = market.period_minutes if market.period_minutes and market.num_periods > 1 else np.inf
    total_rates = market.rates.sum(axis=1)
    # A tick for every two arrivals at the busy times; rounded, so that it is the same on every machine.
    ticks = float(np.float32(np.average(total_rates, weights=total_rates) / 2))
    slowest = max(float(np.quantile(market.renege_rates, 0.25)), 1e-9)
    crowd = min(float(total_rates.max()) / slowest, most_waiting(market))  # roughly the most who wait at once
    spokes = min(1 << int(2 * crowd + 8).bit_length(), _MAX_SPOKES)
    alias = alias_tables(market.rates)
    return Tables(market.capacity, period_minutes, ticks, spokes, total_rates, alias, types, options, asides)


def most_waiting(market: Market) -> int:
    return market.num_matches * market.capacity


def new_state(market: Market, lanes: int) -> State:
    """Room for `lanes` episodes.

    A single lane's pool holds full queues, and only the part in use is touched. With more lanes the pools
    start small, so that they lie close together, and whoever steps them must make room as they fill.
    """
    room = most_waiting(market) + 1 if lanes == 1 else _FIRST_ROOM
    index = np.uint16 if most_waiting(market) < 2**16 else np.uint32  # the smaller a lane, the more stay in the cache
    wait_bins = math.ceil(WAIT_BINS / CACHE_LINE) * CACHE_LINE
    return State(
        lanes=aligned_zeros((lanes,), _LANE),
        streams=aligned_zeros((lanes,), _STREAM),
        blocks=aligned_zeros((lanes, BLOCK), _ARRIVAL),
        queues=aligned_zeros((lanes, market.num_matches), np.int8),
        heads=aligned_zeros((lanes, market.num_matches), index),
        travelers=aligned_zeros((lanes, room), _TRAVELER),
        # Rows a power of 2 apart would compete for the same few places in the cache.
        wheel=aligned_zeros((lanes, tables_of(market).spokes + CACHE_LINE // 2), index),
        awaited=aligned_zeros((lanes, market.num_types), index),
        tallies=aligned_zeros((lanes, market.num_periods), TALLY),
        wait_counts=aligned_zeros((lanes, wait_bins), np.uint8),
        wait_carries=aligned_zeros((lanes, wait_bins), np.int64),
        journal=np.zeros(0, DEPARTURE),
        counts=new_counts(market),
    )


def new_counts(market: Market) -> np.ndarray:
    """For the ledger, over all episodes: each match's rides and refusals, (E, 2), and then the arrivals, (P, T).

    They are one array, since every array adds to each kernel's call and to its compiling. Lanes share it, so each
    thread needs its own.
    """
    return np.zeros(2 * market.num_matches + market.rates.size, np.int64)
