"""Which days a file covers, which are held out, and so how many times the rest have seen each hour of the day.

Days are counted as `date.toordinal` does.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ridematch_env.errors import RideMatchError, unknown_name
from ridematch_env.importing.reading.cell_values import shortened
from ridematch_env.importing.times.time_column import DAY, UNREADABLE, Clock

EVERY_DAY = tuple(range(7))

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": EVERY_DAY[:5], "weekends": EVERY_DAY[5:]} | {f"{name}s": (at,) for at, name in enumerate(_NAMES)}
_STRAY_RATIO = 20  # a day, or a run of days, with under 1/20 of the typical one's trips
_LONG_GAP_DAYS = 7
_SURELY_MISSING = 8.0  # expected trips in hours where none were seen


@dataclass(frozen=True)
class Coverage:
    """The first five arrays have an entry for each of a clock's numbers.

    Attributes:
        seconds: local time since year 1.
        unused: on or after the first held-out day.
        other_day: on a day of the week that was not chosen.
        times_seen: (24,), how often the days behind the rates cover each hour.
        whole_days: those that are covered from midnight to midnight.
        dated: whether the days are known to be the calendar's, so that they have weekdays.
    """

    seconds: np.ndarray
    unreadable: np.ndarray
    stray: np.ndarray
    unused: np.ndarray
    other_day: np.ndarray
    times_seen: np.ndarray
    whole_days: np.ndarray
    held_out: np.ndarray
    dated: bool = True

    def same_result(self, other: "Coverage") -> bool:
        return np.array_equal(self.seconds % DAY, other.seconds % DAY) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("unreadable", "stray", "other_day", "times_seen", "held_out")
        )


def find_coverage(
    clock: Clock, counts: np.ndarray, day_first: bool | None, hold_out: int = 0, weekdays: tuple[int, ...] = EVERY_DAY
) -> Coverage:
    """`counts` has the trips of each of the clock's numbers. Day or month first is settled here."""
    dated = not (clock.undated or clock.day_numbers)
    if weekdays != EVERY_DAY and not dated:
        raise RideMatchError("--days needs whole dates, to tell the days of the week; see --date")

    def cover(seconds: np.ndarray) -> Coverage:
        return replace(_held_out(seconds, counts, hold_out, weekdays), dated=dated)

    times = [clock.seconds(False), clock.seconds(True)]
    lost = [round(counts[(times[order] == UNREADABLE) & (times[1 - order] != UNREADABLE)].sum()) for order in (0, 1)]
    if day_first is not None:
        if lost[day_first] > lost[not day_first]:
            flag = "--day-first" if day_first else "--month-first"
            raise RideMatchError(f"{lost[day_first]:,} dates are impossible with {flag}; leave it out")
        return cover(times[day_first])
    if all(lost):
        raise RideMatchError(
            f"{lost[0]:,} dates must have the day first, and {lost[1]:,} the month first; choose with "
            "--day-first or --month-first, which drops the others"
        )
    if any(lost):
        return cover(times[lost[0] > 0])
    month_first = cover(times[0])
    if not month_first.same_result(cover(times[1])):
        raise RideMatchError(
            f"dates such as {shortened(clock.unclear_date())} may have the day or the month first, and that changes "
            "the rates; pass --day-first or --month-first"
        )
    return replace(month_first, dated=dated and np.array_equal(times[0], times[1]))


def trips_by_hour(seconds: np.ndarray, counts: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(days, 24), for these sorted days, from the `counts` at these times."""
    by_hour, within = np.zeros((len(days), 24)), np.isin(seconds // DAY, days)
    np.add.at(by_hour, (days.searchsorted(seconds[within] // DAY), seconds[within] // 3_600 % 24), counts[within])
    return by_hour


def weekday(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday."""
    return (days - 1) % 7


def is_weekend(days: np.ndarray) -> np.ndarray:
    return weekday(days) >= 5


def chosen_weekdays(days: str | Iterable[str] | None) -> tuple[int, ...]:
    """The weekdays in "weekends", "mon,tue" or ["Friday", "Saturday"]. A name may be cut short, to two letters."""
    if days is None:
        return EVERY_DAY
    parts = list(days) if isinstance(days, Iterable) and not isinstance(days, str) else [days]
    words = [word for part in parts for word in str(part).lower().replace(",", " ").split()]
    if not words:
        raise RideMatchError("--days needs weekdays, weekends, or names of days such as mon,tue")
    chosen = set[int]()
    for word in words:
        meant = [group for name, group in _GROUPS.items() if len(word) > 1 and name.startswith(word)]
        if len(meant) != 1:
            raise unknown_name("day", word, ("weekdays", "weekends", *_NAMES))
        chosen.update(meant[0])
    return tuple(sorted(chosen))


def _held_out(seconds: np.ndarray, counts: np.ndarray, count: int, weekdays: tuple[int, ...]) -> Coverage:
    """The coverage of a file that was cut short before its last `count` whole days."""
    whole = _cover(seconds, counts, weekdays, False)
    if count == 0:
        return whole
    if count >= len(whole.whole_days):
        which = "" if weekdays == EVERY_DAY else " of those chosen with --days"
        raise RideMatchError(
            f"--hold-out {count} leaves no whole day for the rates: the file has {len(whole.whole_days):,}{which}"
        )
    held_out = whole.whole_days[-count:]
    unused = (seconds // DAY >= held_out[0]) & ~whole.stray
    earlier = _cover(seconds, np.where(unused | whole.stray, 0, counts), weekdays, True)
    return replace(earlier, stray=earlier.stray | whole.stray, unused=unused, held_out=held_out)


def _cover(seconds: np.ndarray, counts: np.ndarray, weekdays: tuple[int, ...], goes_on: bool) -> Coverage:
    """In a busy file, the days covered are those with trips. In a thin sample, empty days between count too.

    If the file `goes_on` after these counts, their last day is whole.
    """
    readable = (seconds != UNREADABLE) & (counts > 0)
    if not readable.any():
        raise RideMatchError("no row has both a readable time and a count above zero")
    days = np.unique(seconds[readable] // DAY)
    daily, chosen = trips_by_hour(seconds, counts, days).sum(axis=1), np.isin(weekday(days), weekdays)
    gaps = np.diff(days, prepend=days[0])
    run_of = np.cumsum(gaps > _LONG_GAP_DAYS * max(np.median(gaps), 1))
    in_run = np.bincount(run_of, daily)
    stray_run = (in_run * _STRAY_RATIO < _typical(in_run)) & (in_run < max(_typical(daily) / 2, 4))
    if not (candidates := chosen & ~stray_run[run_of]).any():
        raise RideMatchError("no trip is on a day that was chosen with --days")
    typical_day = _typical(daily if chosen.all() else daily[candidates])
    kept = (daily * _STRAY_RATIO >= np.where(chosen, typical_day, _typical(daily))) & ~stray_run[run_of]

    covered = days[kept]
    if typical_day < _STRAY_RATIO:
        runs = [days[kept & (run_of == run)] for run in np.unique(run_of[kept])]
        covered = np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])
    stray = np.isin(seconds // DAY, days[~kept]) & readable
    by_hour, seen = trips_by_hour(seconds, np.where(stray, 0, counts), covered), np.ones((len(covered), 24), bool)
    for end in (0,) if goes_on else (0, -1):
        seen[end] &= ~_hours_cut_off(by_hour, covered, end)
    chosen = np.isin(weekday(covered), weekdays)
    return Coverage(
        seconds=seconds,
        unreadable=seconds == UNREADABLE,
        stray=stray,
        unused=np.zeros(len(seconds), bool),
        other_day=~np.isin(weekday(seconds // DAY), weekdays) & (seconds != UNREADABLE),
        times_seen=np.maximum(seen[chosen].sum(axis=0), 1.0),
        whole_days=covered[chosen & seen.all(axis=1)],
        held_out=covered[:0],
    )


def _hours_cut_off(by_hour: np.ndarray, days: np.ndarray, end: int) -> np.ndarray:
    """The hours that a file's first (0) or last (−1) day lacks, if it starts or ends in the middle of that day.

    Other days must have trips in those hours. If days like this one have few, it is only a quiet day.
    """
    hours, direction = np.arange(24), 1 if end == 0 else -1
    empty = (by_hour[end, ::direction].cumsum() == 0)[::direction]
    usual = by_hour[:, empty].sum() / max(len(days) - 1, 1)
    if usual < _SURELY_MISSING:
        return np.zeros(24, bool)
    inner, kind = (days > days[0]) & (days < days[-1]), is_weekend(days) == is_weekend(days[end])
    same_day = is_weekend(days) & (weekday(days) == weekday(days[end]))
    peers = next(like for like in (inner & same_day, inner & kind, inner, days != days[end]) if like.any())
    like_it = by_hour[peers].mean(axis=0)
    whole_hours = ~empty & (hours != hours[~empty][end])  # the hour of the cut is itself partial
    expected, theirs = like_it[empty].sum(), like_it[whole_hours].sum()
    if theirs >= 2 * _SURELY_MISSING:
        expected *= min((by_hour[end, whole_hours].sum() + 1) / theirs, 1)
    return empty & (expected >= min(_SURELY_MISSING, usual / 2))


def _typical(sizes: np.ndarray) -> float:
    """The size of the group that the median trip is in."""
    return float(np.quantile(sizes, 0.5, weights=sizes, method="inverted_cdf"))
