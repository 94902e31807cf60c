"""Polars and pandas frames, and so Parquet files, as tables."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.reading.archives import reading
from ridematch_env.importing.reading.base import SAMPLE_ROWS, Table
from ridematch_env.importing.reading.csv_dialect import is_matrix

_BLOCK_ROWS = 500_000
_MATRIX_ROWS = 100


class FrameTable(Table):
    """A Polars or pandas frame, a dict of columns or a list of rows as dicts."""

    def __init__(self, frame: Any) -> None:
        with reading():
            if isinstance(frame, Mapping | list):
                frame = pl.DataFrame(frame, strict=False)
            if not isinstance(frame, pl.DataFrame | pl.LazyFrame) and not hasattr(frame, "iloc"):
                raise RideMatchError(f"expected a file or a data frame, not {type(frame).__name__}")
            self._frame = frame
            names = frame.collect_schema().names() if isinstance(frame, pl.LazyFrame) else frame.columns
            self.header = list(map(str, names))

    def as_matrix(self) -> "FrameTable | None":
        """This table with its origins in the first column, if it is a square matrix."""
        frame = self._frame
        if len(self.header) < 2:
            return None
        if hasattr(frame, "iloc"):
            if is_matrix(self.header, list(frame.iloc[:_MATRIX_ROWS, 0])):
                return self
            if is_matrix(["", *self.header], list(frame.index[:_MATRIX_ROWS])) and frame.index.nlevels == 1:
                return FrameTable(frame.reset_index(names="origin zone"))
            return None
        with reading():
            side = frame.lazy().select(pl.first()).head(_MATRIX_ROWS).collect().to_series()
        return self if is_matrix(self.header, side.to_list()) else None

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        if hasattr(self._frame, "iloc"):
            for first in range(0, len(self._frame), _BLOCK_ROWS):
                rows = self._frame.iloc[first : first + _BLOCK_ROWS]
                yield pl.DataFrame({field: _from_pandas(rows.iloc[:, at]) for field, at in columns.items()})
            return
        with reading():
            chosen = self._frame.select(**{field: pl.nth(at) for field, at in columns.items()})
            yield from _lazy_blocks(chosen) if isinstance(chosen, pl.LazyFrame) else chosen.iter_slices(_BLOCK_ROWS)

    def sample(self, columns: Mapping[str, int]) -> pl.DataFrame:
        return Table.sample(FrameTable(self._frame.head(SAMPLE_ROWS)), columns)


def _lazy_blocks(query: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """The query is streamed to disk in one run, since another might give its rows in another order."""
    with tempfile.TemporaryDirectory() as folder:
        query.sink_parquet(path := Path(folder, "rows"), compression="lz4", statistics=False, row_group_size=100_000)
        stored, first = pl.scan_parquet(path, glob=False), 0
        while len(block := stored.slice(first, _BLOCK_ROWS).collect()):
            yield block
            first += len(block)


def _from_pandas(column: Any) -> pl.Series:
    """Through numpy or text, so that pyarrow is not needed."""
    values = column.to_numpy()
    if values.dtype.kind in "Mm":
        return pl.Series(values.astype(f"{values.dtype.kind}8[us]"))
    if values.dtype.kind in "iuf":
        return pl.Series(values)
    return pl.Series(
        [None if absent else str(value) for value, absent in zip(values, column.isna(), strict=True)], dtype=pl.String
    )
