"""From coded rows to trips between the busiest districts, with an account of the others, and to expected counts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ridematch_env.importing.demand.coded_rows import Rows
from ridematch_env.importing.demand.doubles import Doubles
from ridematch_env.importing.demand.held_out import HeldOutTrips
from ridematch_env.importing.places.clusters import OUTSIDE
from ridematch_env.importing.places.coordinates import Zone
from ridematch_env.importing.places.trip_ends import Located
from ridematch_env.importing.times.days_covered import Coverage
from ridematch_env.importing.times.time_column import DAY

RAGGED_ROWS, ELSEWHERE, HELD_OUT = "more fields than the header", "outside the chosen districts", "held out"
REPEATED, OTHER_DAY, MERGED = "also in an earlier file", "another day of the week", "merged with a companion"
REASONS = (
    RAGGED_ROWS,
    "no readable count",
    "no readable time",
    REPEATED,
    OTHER_DAY,
    "no location",
    "same district at both ends",
    MERGED,
    ELSEWHERE,
    "stray date",
    HELD_OUT,
    "after the last whole day",
)

_PAIR_DISCOUNT = 0.5
_PRIOR_TRIPS = 12.0


@dataclass
class Tally:
    """`counts` has the (24, D, D) trips between `districts`. A dropped row falls under its first reason.

    Attributes:
        trips_by_time: those trips, for each of the clock's numbers.
        span: the local seconds of the first and the last of them.
    """

    districts: list[Zone]
    counts: np.ndarray
    trips_by_time: np.ndarray
    held_out: HeldOutTrips
    span: tuple[float, float] = (np.inf, -np.inf)
    rows_used: int = 0
    dropped_rows: Counter[str] = field(default_factory=Counter)
    dropped_trips: dict[str, float] = field(default_factory=lambda: dict.fromkeys(REASONS, 0.0))


def count_trips(rows: Rows, coverage: Coverage, located: Located, doubles: Doubles, limit: int) -> Tally:
    """Choose the `limit` busiest districts, by the days behind the rates alone, and count the trips between them."""
    zones = located.candidates

    def read_back() -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """Rows, their ends, and which of them each reason before `ELSEWHERE` applies to."""
        for span, block in rows:
            ends, nowhere, same = located.districts_of(block)
            unreadable, other_day = coverage.unreadable[block["time"]], coverage.other_day[block["time"]]
            repeated, merged = doubles.repeated[span], doubles.merged[span]
            yield block, ends, [np.isnan(block["trips"]), unreadable, repeated, other_day, nowhere, same, merged]

    business, left_out = np.zeros(len(zones)), coverage.stray | coverage.unused
    for block, ends, faults in read_back():
        usable = ~np.any([*faults, left_out[block["time"]], (ends == OUTSIDE).any(axis=0)], axis=0)
        business += sum(np.bincount(end[usable], block["trips"][usable], len(zones)) for end in ends)
    kept = np.sort(np.argsort(-business, kind="stable")[: min(limit, np.count_nonzero(business))])
    district_of = np.full(len(zones) + 2, -1)  # the last two entries serve OUTSIDE and NOWHERE
    district_of[kept] = np.arange(len(kept))

    counts, by_time = np.zeros((24, len(kept), len(kept))), np.zeros(len(coverage.seconds))
    tally = Tally([zones[at] for at in kept], counts, by_time, HeldOutTrips(coverage.held_out))
    tally.dropped_rows[RAGGED_ROWS] = tally.dropped_trips[RAGGED_ROWS] = rows.ragged
    held_out = np.isin(coverage.seconds // DAY, coverage.held_out)
    for block, ends, faults in read_back():
        ends, times, trips = district_of[ends], block["time"], np.nan_to_num(block["trips"], nan=1)
        faults += [(ends < 0).any(axis=0), coverage.stray[times], held_out[times], coverage.unused[times]]
        used, seconds = np.ones(len(block), bool), coverage.seconds[times] + block["seconds"].astype(float)
        for reason, fault in zip(REASONS[1:], faults, strict=True):
            dropped = used & fault
            tally.dropped_rows[reason] += int(dropped.sum())
            tally.dropped_trips[reason] += trips[dropped].sum()
            if reason == HELD_OUT:
                tally.held_out.add(seconds[dropped], ends[:, dropped].T, trips[dropped])
            used &= ~fault
        tally.rows_used += int(used.sum())
        np.add.at(counts, (coverage.seconds[times[used]] // 3_600 % 24, *ends[:, used]), trips[used])
        np.add.at(by_time, times[used], trips[used])
        tally.span = seconds[used].min(initial=tally.span[0]), seconds[used].max(initial=tally.span[1])
    return tally


def smoothed(counts: np.ndarray, strength: float) -> np.ndarray:
    """Expected (24, D, D) counts. Each hour's total is kept, and well-observed trips barely move.

    Each pair that was seen gives up half a trip, shared out in proportion to departures × arrivals. Each
    pair's hours get 12 extra trips that follow the whole city's day. `strength` scales both.
    """
    seen, hourly = counts.sum(axis=0), counts.sum(axis=(1, 2), keepdims=True)
    if strength == 0:
        return counts.astype(float)
    given_up = _PAIR_DISCOUNT * strength * np.minimum(seen, 1)  # a table may count fractions of a trip
    independent = np.outer(seen.sum(axis=1), seen.sum(axis=0)) * (1 - np.eye(len(seen)))
    pairs = seen - given_up + given_up.sum() * independent / independent.sum()
    prior = _PRIOR_TRIPS * strength
    expected = pairs * (counts + prior * hourly / hourly.sum()) / (seen + prior)
    return expected * hourly / np.maximum(expected.sum(axis=(1, 2), keepdims=True), 1e-300)
