"""Days of the week, of days that are counted as `date.toordinal` does."""

from collections.abc import Iterable

import numpy as np

from ridematch_env.errors import RideMatchError, unknown_name

EVERY_DAY = tuple(range(7))

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": EVERY_DAY[:5], "weekends": EVERY_DAY[5:]} | {f"{name}s": (at,) for at, name in enumerate(_NAMES)}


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
