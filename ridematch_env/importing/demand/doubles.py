"""Rows that would count one traveler, or one party, twice."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ridematch_env.importing.demand.coded_rows import Rows
from ridematch_env.importing.demand.companions import WINDOW_SECONDS, Closeness, find_companions
from ridematch_env.importing.demand.overlaps import find_overlaps
from ridematch_env.importing.demand.routes import TICKS, TRIP, Routes, mixed
from ridematch_env.importing.places.trip_ends import Located
from ridematch_env.importing.times.days_covered import Coverage
from ridematch_env.importing.times.time_column import rounding_step

_SAMPLE_ROWS = 5_000  # of each block


@dataclass(frozen=True)
class Doubles:
    """`repeated` and `merged` have an entry for each row. `overlaps` counts repeats by (earlier, later) table."""

    repeated: np.ndarray
    merged: np.ndarray
    overlaps: dict[tuple[int, int], int]
    closeness: Closeness


def find_doubles(rows: Rows, coverage: Coverage, located: Located, merge_seconds: float | None) -> Doubles:
    """Companions are counted in any case, but for a table of counts. They are marked only with `merge_seconds`."""
    repeated, merged = np.zeros((2, rows.table_ends[-1]), bool)
    with ExitStack() as stack:
        routes, sample = Routes(len(repeated), stack), []
        for span, block in rows:
            times, trips = block["time"], np.empty(len(block), TRIP)
            seconds = coverage.seconds[times] + block["seconds"].astype(float)
            trips["tick"], trips["row"] = np.rint(TICKS * seconds), np.arange(span.start, span.stop)
            trips["route"] = mixed(block["route"], block["trips"], *located.zones_of(block))
            _, nowhere, same = located.districts_of(block)
            trips["usable"] = ~(nowhere | same | coverage.other_day[times])
            readable = ~coverage.unreadable[times] & ~np.isnan(block["trips"])
            routes.add(trips.compress(readable))
            sample.append(seconds[readable][:: len(block) // _SAMPLE_ROWS + 1].copy())
        overlaps = find_overlaps(routes, rows.table_ends, repeated)
        window = WINDOW_SECONDS if merge_seconds is None else merge_seconds
        closeness = Closeness(window, rounding_step(np.concatenate(sample)))
        if not rows.counted:
            find_companions(routes, repeated, closeness, None if merge_seconds is None else merged)
    return Doubles(repeated, merged, overlaps, closeness)


def single_trips_by_time(rows: Rows, doubles: Doubles) -> np.ndarray:
    """`rows.trips_by_time`, without the doubles."""
    trips = np.zeros(len(rows.trips_by_time))
    for span, block in rows:
        single = ~(doubles.repeated[span] | doubles.merged[span])
        np.add.at(trips, block["time"][single], np.nan_to_num(block["trips"][single]))
    return trips
