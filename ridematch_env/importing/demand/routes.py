"""Trips gathered by route: the finest two places that the file gives for their ends.

Repeated rows and companions share a route, and are found one part of the routes at a time, in bounded memory.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import polars as pl

from ridematch_env.importing.columns.trip_fields import FINE
from ridematch_env.importing.places.trip_ends import ENDS

TICKS = 10  # in a second
TRIP = np.dtype([("route", "u8"), ("tick", "i8"), ("row", "i8"), ("usable", "?")])

_PART_ROWS, _MOST_PARTS = 1_000_000, 128
_NO_STATION = ("", "NULL", "null", "NA", "N/A", "NaN", "nan", "None", "\\N", "-")


class Routes:
    """`TRIP` records in temporary files, which last as long as `stack`. A route's trips lie in one part, in order."""

    def __init__(self, rows: int, stack: ExitStack) -> None:
        count = min(rows // _PART_ROWS + 1, _MOST_PARTS)
        self._files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(count)]  # noqa: SIM115

    def add(self, trips: np.ndarray) -> None:
        parts = (trips["route"] % len(self._files)).astype(np.uint8)
        by_part = np.split(trips.take(parts.argsort(kind="stable")), np.bincount(parts).cumsum())
        for file, part in zip(self._files, by_part, strict=False):
            file.write(part.data)

    def __iter__(self) -> Iterator[np.ndarray]:
        for file in self._files:
            file.seek(0)
            yield np.frombuffer(file.read(), TRIP)


def route_hashes(block: pl.DataFrame) -> np.ndarray:
    """A hash of each row's two stations, or failing those its exact points. Zones are added once they are located."""
    ends = []
    for end in ENDS:
        axes = [f"{prefix}{end}_{axis}" for prefix in ("", FINE) for axis in ("lat", "lon", "x", "y")]
        place = mixed(np.zeros(len(block), np.uint64), *(_hashes(block[name]) for name in axes if name in block))
        if (stations := block.get_column(f"{FINE}{end}_station", default=None)) is not None:
            absent = stations.cast(pl.String).is_in(_NO_STATION).fill_null(True).to_numpy()
            place = np.where(absent, place, _hashes(stations))
        ends.append(place)
    return mixed(*ends)


def mixed(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """One 64-bit hash of several columns of 64-bit numbers, in their order."""
    for other in others:
        first = pl.Series(first).hash().to_numpy() ^ other.view(np.uint64)
    return pl.Series(first).hash().to_numpy()


def _hashes(values: pl.Series) -> np.ndarray:
    """Numbers hash alike however they are written, to six decimals."""
    values = values if values.dtype.is_numeric() else values.cast(pl.String)
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.null_count() == values.null_count():
        return numbers.round(6).hash().to_numpy()
    numbers = values.str.normalize("NFKC").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return numbers.round(6).hash().zip_with(numbers.is_not_null() | values.is_null(), values.hash()).to_numpy()
