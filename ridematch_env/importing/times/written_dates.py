"""One written date and time, in any of the usual forms."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

from ridematch_env.importing.reading.cell_values import tidy_text

QUARTER_HOUR = 900  # every time zone is a whole number of these from UTC
EPOCH = datetime(1970, 1, 1)
SPREADSHEET_EPOCH_DAYS = 25_569

# Marks for a number of quarter hours since 1970: in UTC, on the local clock, or from a file's own start.
UNIVERSAL, LOCAL, ELAPSED = "@", "#", "~"
LATER = "\x1f"

_MARKED = {UNIVERSAL: "epoch", LOCAL: "clock", ELAPSED: "elapsed"}
_MOST_CHARACTERS = 100
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:,? |t|_| at )(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::\d\d)?| ?(?=[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt)?(?P<offset>[+-]\d\d:?(?:\d\d)?)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


@dataclass(frozen=True)
class Stamp:
    """A time as read with the month first and with the day first. None where that is no date."""

    readings: tuple[datetime | None, datetime | None]
    kind: str  # "clock", "date only", "epoch", "offset" or "elapsed"


def parse_stamp(key: str) -> Stamp | None:
    """A written time, which `LATER` and a number of quarter hours may follow; or a mark and such a number."""
    if re.fullmatch(rf"[{''.join(_MARKED)}]-?\d{{1,7}}", key):
        time = EPOCH + timedelta(seconds=QUARTER_HOUR * int(key[1:]))
        return Stamp((time.replace(tzinfo=UTC) if key[0] == UNIVERSAL else time,) * 2, _MARKED[key[0]])
    text, _, quarters = key.partition(LATER)
    stamp = _parse_text(text) if len(text) <= _MOST_CHARACTERS else None
    if stamp is None or not re.fullmatch(r"[0-9]{1,3}", quarters):
        return stamp
    first, second = (time and time + timedelta(seconds=QUARTER_HOUR * int(quarters)) for time in stamp.readings)
    return Stamp((first, second), "clock" if stamp.kind == "date only" else stamp.kind)


def _parse_text(text: str) -> Stamp | None:
    parts = _STAMP.fullmatch(_WEEKDAY.sub("", tidy_text(text).lower()))
    if parts is None:
        return None
    hour, kind, zone = int(parts["hour"] or 0), "clock" if parts["hour"] else "date only", None
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if parts["zone"] or parts["offset"]:
        digits = (parts["offset"] or "+00").replace(":", "").ljust(5, "0")
        kind, zone = "offset", timedelta(hours=int(digits[:3]), minutes=int(digits[0] + digits[3:]))
    readings = []
    for year, month, day in _dates(parts["date"]):
        try:
            midnight = datetime(year, month, day, tzinfo=None if zone is None else timezone(zone))
            plausible = hour <= 24 and 1900 <= year <= 2200
            readings.append(midnight + timedelta(hours=hour, minutes=int(parts["minute"] or 0)) if plausible else None)
        except (ValueError, OverflowError):
            readings.append(None)
    return Stamp((readings[0], readings[-1]), kind) if any(readings) else None


def _dates(text: str) -> list[tuple[int, int, int]]:
    """(year, month, day): one reading, or two, month first and then day first."""
    if re.fullmatch(r"\d{8}", text):
        return [(int(text[:4]), int(text[4:6]), int(text[6:]))]
    if re.fullmatch(r"day [0-9]{1,5}", text):  # a spreadsheet's day number, or a day of a simulation
        days = int(text[4:])
        if days > SPREADSHEET_EPOCH_DAYS:
            days -= SPREADSHEET_EPOCH_DAYS
        return [(EPOCH + timedelta(days)).timetuple()[:3]]
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    digits = [word for word in words if word.isdigit()]
    named = [_MONTHS[word[:3]] for word in words if word[:3] in _MONTHS]
    if len(words) != 3 or len(digits) + len(named) != 3 or len(named) > 1:
        return []
    year_first = len(digits[0]) == 4
    year, *rest = map(int, digits if year_first else [digits[-1], *digits[:-1]])
    if year < 100:
        year += 2000
    if named or year_first:
        month, day = named + rest
        return [(year, month, day)]
    return [(year, rest[0], rest[1]), (year, rest[1], rest[0])]
