"""Which days a file covers, and so how many times it has seen each hour of the day."""

from dataclasses import dataclass

import numpy as np

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.clock import UNREADABLE, Clock

_STRAY_RATIO = 20  # a day, or a run of days, with under 1/20 of the typical one's trips
_LONG_GAP_DAYS = 7
_SURELY_MISSING = 8.0  # expected trips in hours where none were seen


@dataclass(frozen=True)
class Coverage:
    """The first three arrays have an entry for each of a clock's numbers."""

    hour_of_day: np.ndarray
    unreadable: np.ndarray
    stray: np.ndarray
    times_seen: np.ndarray  # (24,)

    def same_result(self, other: "Coverage") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


def find_coverage(clock: Clock, counts: np.ndarray, day_first: bool | None) -> Coverage:
    """`counts` has the rows of each of the clock's numbers. Day or month first is settled here."""
    hours = [clock.hours(False), clock.hours(True)]
    lost = [int(counts[(hours[order] == UNREADABLE) & (hours[1 - order] != UNREADABLE)].sum()) for order in (0, 1)]
    if day_first is not None:
        if lost[day_first] > lost[not day_first]:
            flag = "--day-first" if day_first else "--month-first"
            raise RideMatchError(f"{lost[day_first]:,} dates are impossible with {flag}; leave it out")
        return _cover(hours[day_first], counts)
    if all(lost):
        raise RideMatchError(
            f"{lost[0]:,} dates must have the day first, and {lost[1]:,} the month first; choose with "
            "--day-first or --month-first, which drops the others"
        )
    if any(lost):
        return _cover(hours[lost[0] > 0], counts)
    month_first = _cover(hours[0], counts)
    if not month_first.same_result(_cover(hours[1], counts)):
        raise RideMatchError(
            f"dates such as {str(clock.example)!r} may have the day or the month first, and that changes the "
            "rates; pass --day-first or --month-first"
        )
    return month_first


def _cover(hours: np.ndarray, counts: np.ndarray) -> Coverage:
    """In a busy file, the days covered are those with trips. In a thin sample, empty days between count too."""
    readable = (hours != UNREADABLE) & (counts > 0)
    days, day_of = np.unique(hours[readable] // 24, return_inverse=True)
    by_hour = np.zeros((len(days), 24))
    np.add.at(by_hour, (day_of, hours[readable] % 24), counts[readable])
    daily = by_hour.sum(axis=1)
    typical_day = _typical(daily)
    gaps = np.diff(days, prepend=days[0])
    run_of = np.cumsum(gaps > _LONG_GAP_DAYS * max(np.median(gaps), 1))
    in_run = np.bincount(run_of, daily)
    stray_run = (in_run * _STRAY_RATIO < _typical(in_run)) & (in_run < max(typical_day / 2, 4))
    kept = (daily * _STRAY_RATIO >= typical_day) & ~stray_run[run_of]

    covered = int(kept.sum())
    if typical_day < _STRAY_RATIO:
        covered = sum(int(np.ptp(days[kept & (run_of == run)])) + 1 for run in np.unique(run_of[kept]))
    times_seen, by_hour = np.full(24, float(covered)), by_hour[kept]
    # A file may start or end in the middle of a day.
    before_first, after_last = by_hour[0].cumsum() == 0, by_hour[-1, ::-1].cumsum()[::-1] == 0
    for missing in (before_first, after_last):
        if covered > 1 and by_hour[:, missing].sum() / (covered - 1) >= _SURELY_MISSING:
            times_seen -= missing
    stray = np.isin(hours // 24, days[~kept]) & readable
    return Coverage(hours % 24, hours == UNREADABLE, stray, np.maximum(times_seen, 1))


def _typical(sizes: np.ndarray) -> float:
    """The size of the group that the median trip is in."""
    return float(np.quantile(sizes, 0.5, weights=sizes, method="inverted_cdf"))
