"""From coded rows to trips between the busiest districts, with an account of the others."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ridematch_env.importing.demand.coded_rows import Rows
from ridematch_env.importing.demand.held_out import HeldOutTrips
from ridematch_env.importing.places.clusters import OUTSIDE
from ridematch_env.importing.places.coordinates import Zone
from ridematch_env.importing.places.trip_ends import NOWHERE, Located
from ridematch_env.importing.times.days_covered import Coverage
from ridematch_env.importing.times.time_column import DAY

RAGGED_ROWS, ELSEWHERE, HELD_OUT = "more fields than the header", "outside the chosen districts", "held out"
REASONS = (
    RAGGED_ROWS,
    "no readable count",
    "no readable time",
    "no location",
    "same district at both ends",
    ELSEWHERE,
    "stray date",
    HELD_OUT,
    "after the last whole day",
)


@dataclass
class Tally:
    """`counts` has the (24, D, D) trips between `districts`. A dropped row falls under its first reason."""

    districts: list[Zone]
    counts: np.ndarray
    held_out: HeldOutTrips
    rows_used: int = 0
    dropped_rows: Counter[str] = field(default_factory=Counter)
    dropped_trips: dict[str, float] = field(default_factory=lambda: dict.fromkeys(REASONS, 0.0))


def count_trips(rows: Rows, coverage: Coverage, located: Located, limit: int) -> Tally:
    """Choose the `limit` busiest districts, by the days behind the rates alone, and count the trips between them."""
    codes, targets, zones = located

    def read_back() -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        for block in rows:
            coded = np.array([block["origin"], block["destination"]])
            ends = np.where(coded < 0, NOWHERE, targets[np.searchsorted(codes, coded)])
            nowhere, same = (ends == NOWHERE).any(axis=0), (ends[0] == ends[1]) & (ends[0] != OUTSIDE)
            yield block, ends, [np.isnan(block["trips"]), coverage.unreadable[block["time"]], nowhere, same]

    business, left_out = np.zeros(len(zones)), coverage.stray | coverage.unused
    for block, ends, faults in read_back():
        usable = ~np.any([*faults, left_out[block["time"]], (ends == OUTSIDE).any(axis=0)], axis=0)
        business += sum(np.bincount(end[usable], block["trips"][usable], len(zones)) for end in ends)
    kept = np.sort(np.argsort(-business, kind="stable")[: min(limit, np.count_nonzero(business))])
    district_of = np.full(len(zones) + 2, -1)  # the last two entries serve OUTSIDE and NOWHERE
    district_of[kept] = np.arange(len(kept))

    tally = Tally([zones[at] for at in kept], np.zeros((24, len(kept), len(kept))), HeldOutTrips(coverage.held_out))
    tally.dropped_rows[RAGGED_ROWS] = tally.dropped_trips[RAGGED_ROWS] = rows.ragged
    held_out = np.isin(coverage.seconds // DAY, coverage.held_out)
    for block, ends, faults in read_back():
        ends, times, trips = district_of[ends], block["time"], np.nan_to_num(block["trips"], nan=1)
        faults += [(ends < 0).any(axis=0), coverage.stray[times], held_out[times], coverage.unused[times]]
        used = np.ones(len(block), bool)
        for reason, fault in zip(REASONS[1:], faults, strict=True):
            dropped = used & fault
            tally.dropped_rows[reason] += int(dropped.sum())
            tally.dropped_trips[reason] += trips[dropped].sum()
            if reason == HELD_OUT:
                seconds = coverage.seconds[times[dropped]] + block["seconds"][dropped].astype(float)
                tally.held_out.add(seconds, ends[:, dropped].T, trips[dropped])
            used &= ~fault
        tally.rows_used += int(used.sum())
        np.add.at(tally.counts, (coverage.seconds[times[used]] // 3_600 % 24, *ends[:, used]), trips[used])
    return tally
