"""Zone ids and coordinates, however they are spelt."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import polars as pl

from ridematch_env.errors import RideMatchError

_NOTHING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_NUMBER = re.compile(r"[+-]?\d{1,30}([.,]\d*)?(e[+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")

# No city lies outside these latitudes, but the longitudes of many do.
_INHABITED = (-56.0, 72.0)


class Codebook:
    """Numbers the distinct values of a column across blocks, so that each needs interpreting only once."""

    def __init__(self) -> None:
        self.numbers: dict[object, int] = {}

    def encode(self, values: pl.Series) -> np.ndarray:
        """int32 numbers; −1 for null."""
        distinct = values.drop_nulls().unique().sort()
        if distinct.is_empty():
            return np.full(len(values), -1, np.int32)
        numbers = [self.numbers.setdefault(value, len(self.numbers)) for value in distinct.to_list()]
        return values.replace_strict(distinct, numbers, default=-1, return_dtype=pl.Int32).to_numpy()


def tidy_text(value: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", "" if value is None else str(value)).split())


def zone_label(value: object) -> str | None:
    """8, "8.0", "08" and "8,0" are one zone. Other ids keep their spelling, and compare without case."""
    text = tidy_text(value)
    if text.casefold() in _NOTHING:
        return None
    if _GROUPED.fullmatch(text) and not text.endswith(",000"):
        text = text.replace(",", "")
    if _NUMBER.fullmatch(text.lower()):
        return f"{Decimal(text.replace(',', '.')).normalize():f}"
    return text


def numbers(values: pl.Series) -> np.ndarray:
    """float64, with NaN for what is not a number. A comma is a decimal mark."""
    if not values.dtype.is_numeric():
        values = values.cast(pl.String)
    parsed = values.cast(pl.Float64, strict=False)
    if values.dtype == pl.String and parsed.null_count() > values.null_count():
        text = values.str.normalize("NFKC").str.replace_many([",", "−", "–", "°", " "], [".", "-", "-", "", ""])
        text = text.str.replace(r"^\((.+)\)$", "-$1").str.replace(r"^([^-].*)[-SW]$", "-$1").str.strip_chars_end("NE")
        parsed = text.cast(pl.Float64, strict=False)
    return parsed.fill_null(np.nan).to_numpy()


def coordinates(lat: pl.Series, lon: pl.Series, swap: bool | None) -> np.ndarray:
    """(rows, 2) degrees. Rows that are unreadable, at (0, 0) or beyond ±180 are NaN."""
    points = np.column_stack([numbers(lat), numbers(lon)])
    points[~((np.abs(points) <= 180).all(axis=1) & points.any(axis=1))] = np.nan
    return points[:, ::-1] if swap else points


def check_axes(centre: np.ndarray, swap: bool | None) -> None:
    """Refuse a typical (lat, lon) that only makes sense the other way round, unless the user has settled it."""
    lat, lon = centre
    if abs(lat) > 90 or (swap is None and not _INHABITED[0] <= lat <= _INHABITED[1] and abs(lon) <= 90):
        advice = "leave out --swap-lat-lon" if swap else "pass --swap-lat-lon"
        keep = "" if abs(lat) > 90 else ", or --no-swap-lat-lon if that is right"
        raise RideMatchError(
            f"latitude and longitude look swapped: the typical point has latitude {lat:.2f} and longitude "
            f"{lon:.2f}, where no city lies; {advice}{keep}"
        )
