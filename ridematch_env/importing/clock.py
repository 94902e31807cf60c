"""Start times, however they are written, as local days and hours."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.cells import Codebook, numbers, tidy_text

UNREADABLE = -1

_QUARTER_HOUR = 900  # every time zone is a whole number of these from UTC
_MOST_HOURS_FROM_SOLAR = 3.5
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:,? |t|_| at )(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::\d\d)?| ?(?=[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt)?(?P<offset>[+-]\d\d:?(?:\d\d)?)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


@dataclass(frozen=True)
class _Stamp:
    """A time as read with the month first and with the day first. None where that is no date."""

    readings: tuple[datetime | None, datetime | None]
    kind: str  # "clock", "date only", "epoch" or "offset"


class Clock:
    """Reads a time column. Values are coarsened first, so that there are few distinct ones to parse."""

    def __init__(self, zone_name: str | None) -> None:
        try:
            self._zone = None if zone_name is None else ZoneInfo(zone_name)
        except (KeyError, ValueError, OSError):
            raise RideMatchError(f"unknown --timezone {zone_name!r}; give a name such as America/Chicago") from None
        self._codebook, self._stamps = Codebook(), list[_Stamp | None]()
        self._offsets: set[timedelta] = set()
        self.example: object = None

    def encode(self, times: pl.Series, dates: pl.Series | None = None) -> np.ndarray:
        """A number for each row's time; −1 for null. `dates` completes times that have no date."""
        if self.example is None:
            self.example = times.drop_nulls().first()
        if dates is not None and re.match(r"\d{1,2}(:| ?[ap]m)", str(self.example).lower()):
            day = dates.cast(pl.Date) if dates.dtype == pl.Datetime else dates
            times = (
                day.cast(pl.String) + " " + (times.dt.to_string() if times.dtype == pl.Time else times.cast(pl.String))
            )
        codes = self._codebook.encode(self._coarsened(times))
        self._stamps += [_parse(str(text)) for text in list(self._codebook.numbers)[len(self._stamps) :]]
        return codes

    def hours(self, day_first: bool) -> np.ndarray:
        """For each number, the local hour since year 1, or `UNREADABLE`; and one more entry, for −1."""
        hours = np.full(len(self._stamps) + 1, UNREADABLE)
        for code, stamp in enumerate(self._stamps):
            if time := stamp and stamp.readings[day_first]:
                local = time.astimezone(self._zone) if time.tzinfo and self._zone else time
                hours[code] = 24 * local.toordinal() + local.hour
        return hours

    def review(self, counts: np.ndarray) -> list[str]:
        """Refuse times that cannot give an hour of the day. Otherwise, what the user should know about them."""
        rows = dict.fromkeys(("clock", "date only", "epoch", "offset"), 0)
        offsets = self._offsets
        for stamp, count in zip(self._stamps, counts, strict=False):
            if stamp:
                rows[stamp.kind] += count
                offsets |= {
                    time.utcoffset() or timedelta() for time in stamp.readings if time and stamp.kind == "offset"
                }
        if 2 * sum(rows.values()) < counts.sum() or not any(rows.values()):
            raise RideMatchError(
                f"most start times cannot be read; the first is {str(self.example)!r}. Name the right column "
                "with --time, and with --date if the date is apart"
            )
        if 2 * rows["date only"] > counts.sum():
            raise RideMatchError(f"the start times, such as {str(self.example)!r}, have no time of day; see --time")
        if self._zone:
            return ["--timezone leaves times with no UTC offset as they are written"] if rows["clock"] else []
        if offsets and max(offsets) - min(offsets) > timedelta(hours=1):
            raise RideMatchError("the start times have different UTC offsets; give the city's with --timezone")
        if rows["epoch"] or offsets == {timedelta()}:
            return ["the times are epoch numbers or in UTC, and their UTC hours were used; --timezone converts them"]
        return []

    def check_local(self, longitude: float) -> None:
        """After `review`: refuse times whose UTC offset cannot be that of a city at this longitude."""
        for offset in () if self._zone else self._offsets - {timedelta()}:
            if abs((offset / timedelta(hours=1) - longitude / 15 + 12) % 24 - 12) > _MOST_HOURS_FROM_SOLAR:
                raise RideMatchError(
                    f"the start times are in {timezone(offset)}, which is not local time at longitude "
                    f"{longitude:.0f}; give the city's zone with --timezone"
                )

    def _coarsened(self, times: pl.Series) -> pl.Series:
        """Text. A number of quarter hours since 1970 is marked @ if it is UTC, and # if it is local."""
        if isinstance(times.dtype, pl.Datetime):
            zone = times.dtype.time_zone
            universal = zone is not None and (self._zone is not None or zone == "UTC")
            seconds = (times if universal else times.dt.replace_time_zone(None)).dt.epoch("s")
            return ("@" if universal else "#") + (seconds // _QUARTER_HOUR).cast(pl.String)
        if times.dtype.is_numeric():
            return _numeric(numbers(times))
        text = times.cast(pl.String)
        if self._zone:
            coarse = text.str.replace(r"(:\d\d):\d\d([.,]\d+)?", "$1")
        else:
            coarse = text.str.replace(r":\d\d(:\d\d([.,]\d+)?)?", ":00")
        plain = ~text.str.contains(":", literal=True)
        return _numeric(numbers(text)).zip_with(plain, coarse).fill_null(coarse) if plain.any() else coarse


def _numeric(values: np.ndarray) -> pl.Series:
    """Epoch seconds, or thousandths, millionths or billionths of them; or a spreadsheet's days since 1900."""
    seconds = np.full(len(values), np.nan)
    for unit in (1, 1e3, 1e6, 1e9):
        seconds = np.where((values >= 1e8 * unit) & (values < 1e10 * unit), values / unit, seconds)
    serial = (values > _SPREADSHEET_EPOCH_DAYS) & (values < 80_000)
    seconds[serial] = np.rint((values[serial] - _SPREADSHEET_EPOCH_DAYS) * 86_400)
    quarters = pl.Series(np.floor(seconds / _QUARTER_HOUR)).cast(pl.Int64, strict=False).cast(pl.String)
    return ("#" + quarters).zip_with(pl.Series(serial), "@" + quarters)


def _parse(text: str) -> _Stamp | None:
    if re.fullmatch(r"[@#]-?\d{1,7}", text):
        time = _EPOCH + timedelta(seconds=_QUARTER_HOUR * int(text[1:]))
        return _Stamp((time.replace(tzinfo=UTC),) * 2, "epoch") if text[0] == "@" else _Stamp((time, time), "clock")
    parts = _STAMP.fullmatch(_WEEKDAY.sub("", tidy_text(text).lower()))
    if parts is None:
        return None
    hour, kind, zone = int(parts["hour"] or 0), "clock" if parts["hour"] else "date only", None
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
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
    return _Stamp((readings[0], readings[-1]), kind) if any(readings) else None


def _dates(text: str) -> list[tuple[int, int, int]]:
    """(year, month, day): one reading, or two, month first and then day first."""
    if re.fullmatch(r"\d{8}", text):
        return [(int(text[:4]), int(text[4:6]), int(text[6:]))]
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    digits = [word for word in words if word.isdigit()]
    named = [_MONTHS[word[:3]] for word in words if word[:3] in _MONTHS]
    if len(words) != 3 or len(digits) + len(named) != 3 or len(named) > 1:
        return []
    year_first = len(digits[0]) == 4
    year, *rest = map(int, digits if year_first else [digits[-1], *digits[:-1]])
    year += 2000 * (year < 100)
    if named or year_first:
        month, day = named + rest
        return [(year, month, day)]
    return [(year, rest[0], rest[1]), (year, rest[1], rest[0])]
