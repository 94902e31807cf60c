"""Which days a file covers, which are held out, and so how many times the rest have seen each hour of the day."""

from dataclasses import dataclass, replace

import numpy as np

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.reading.cell_values import shortened
from ridematch_env.importing.times.time_column import DAY, UNREADABLE, Clock

_STRAY_RATIO = 20  # a day, or a run of days, with under 1/20 of the typical one's trips
_LONG_GAP_DAYS = 7
_SURELY_MISSING = 8.0  # expected trips in hours where none were seen


@dataclass(frozen=True)
class Coverage:
    """The first four arrays have an entry for each of a clock's numbers. Days are counted as `date.toordinal` does.

    Attributes:
        seconds: local time since year 1.
        unused: on or after the first held-out day.
        times_seen: (24,), how often the days behind the rates cover each hour.
        whole_days: those that are covered from midnight to midnight.
    """

    seconds: np.ndarray
    unreadable: np.ndarray
    stray: np.ndarray
    unused: np.ndarray
    times_seen: np.ndarray
    whole_days: np.ndarray
    held_out: np.ndarray

    def same_result(self, other: "Coverage") -> bool:
        return np.array_equal(self.seconds % DAY, other.seconds % DAY) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("unreadable", "stray", "times_seen", "held_out")
        )


def find_coverage(clock: Clock, counts: np.ndarray, day_first: bool | None, hold_out: int = 0) -> Coverage:
    """`counts` has the trips of each of the clock's numbers. Day or month first is settled here."""
    times = [clock.seconds(False), clock.seconds(True)]
    lost = [round(counts[(times[order] == UNREADABLE) & (times[1 - order] != UNREADABLE)].sum()) for order in (0, 1)]
    if day_first is not None:
        if lost[day_first] > lost[not day_first]:
            flag = "--day-first" if day_first else "--month-first"
            raise RideMatchError(f"{lost[day_first]:,} dates are impossible with {flag}; leave it out")
        return _held_out(times[day_first], counts, hold_out)
    if all(lost):
        raise RideMatchError(
            f"{lost[0]:,} dates must have the day first, and {lost[1]:,} the month first; choose with "
            "--day-first or --month-first, which drops the others"
        )
    if any(lost):
        return _held_out(times[lost[0] > 0], counts, hold_out)
    month_first = _held_out(times[0], counts, hold_out)
    if not month_first.same_result(_held_out(times[1], counts, hold_out)):
        raise RideMatchError(
            f"dates such as {shortened(clock.example)} may have the day or the month first, and that changes the "
            "rates; pass --day-first or --month-first"
        )
    return month_first


def _held_out(seconds: np.ndarray, counts: np.ndarray, count: int) -> Coverage:
    """The coverage of a file that was cut short before its last `count` whole days."""
    whole = _cover(seconds, counts)
    if count == 0:
        return whole
    if count >= len(whole.whole_days):
        raise RideMatchError(
            f"--hold-out {count} leaves no whole day for the rates: the file has {len(whole.whole_days):,}"
        )
    held_out = whole.whole_days[-count:]
    unused = (seconds // DAY >= held_out[0]) & ~whole.stray
    earlier = _cover(seconds, np.where(unused | whole.stray, 0, counts))
    return replace(earlier, stray=earlier.stray | whole.stray, unused=unused, held_out=held_out)


def _cover(seconds: np.ndarray, counts: np.ndarray) -> Coverage:
    """In a busy file, the days covered are those with trips. In a thin sample, empty days between count too."""
    hours, readable = seconds // 3_600, (seconds != UNREADABLE) & (counts > 0)
    if not readable.any():
        raise RideMatchError("no row has both a readable time and a count above zero")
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

    covered = days[kept]
    if typical_day < _STRAY_RATIO:
        runs = [days[kept & (run_of == run)] for run in np.unique(run_of[kept])]
        covered = np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])
    times_seen, by_hour, whole = np.full(24, float(len(covered))), by_hour[kept], np.ones(len(covered), bool)
    # A file may start or end in the middle of a day.
    before_first, after_last = by_hour[0].cumsum() == 0, by_hour[-1, ::-1].cumsum()[::-1] == 0
    for end, missing in ((0, before_first), (-1, after_last)):
        if len(covered) > 1 and by_hour[:, missing].sum() / (len(covered) - 1) >= _SURELY_MISSING:
            times_seen -= missing
            whole[end] = False
    return Coverage(
        seconds=seconds,
        unreadable=seconds == UNREADABLE,
        stray=np.isin(hours // 24, days[~kept]) & readable,
        unused=np.zeros(len(seconds), bool),
        times_seen=np.maximum(times_seen, 1),
        whole_days=covered[whole],
        held_out=covered[:0],
    )


def _typical(sizes: np.ndarray) -> float:
    """The size of the group that the median trip is in."""
    return float(np.quantile(sizes, 0.5, weights=sizes, method="inverted_cdf"))
