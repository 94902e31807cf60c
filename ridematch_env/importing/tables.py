"""Tables, a block of rows at a time: CSV as people save it, Parquet, and data frames."""

import codecs
import csv
import gzip
import io
import itertools
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

from ridematch_env._files import detect_encoding
from ridematch_env.errors import RideMatchError
from ridematch_env.importing.headers import simplified

RAGGED = "ragged"  # a column in every block: the row has more fields than the header, so its columns may be shifted

_BLOCK_CHARACTERS = 1 << 24
_BLOCK_ROWS = 500_000
_HEAD_CHARACTERS = 1 << 17
_MAX_TITLE_LINES = 50
_MAX_QUOTED_LINES = 100
_SEPARATORS = ",;\t|"
_WINDOWS_FALLBACK = "ridematch-cp1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


def open_table(source: Any, known_headers: set[str], encoding: str | None = None) -> "CsvTable | FrameTable":
    """A file, a Polars or pandas frame, a dict of columns or a list of rows as dicts."""
    if not isinstance(source, str | os.PathLike):
        return FrameTable(source)
    path = Path(source).expanduser()
    with _reading(), path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return FrameTable(pl.scan_parquet(path, glob=False))
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise RideMatchError("this is a zip archive or a workbook; unpack it, or save the sheet as CSV")
    return CsvTable(path, magic.startswith(b"\x1f\x8b"), known_headers, encoding)


class FrameTable:
    def __init__(self, frame: Any) -> None:
        with _reading():
            if isinstance(frame, pl.DataFrame | Mapping | list):
                frame = pl.DataFrame(frame, strict=False).lazy()
            if not isinstance(frame, pl.LazyFrame) and not hasattr(frame, "iloc"):
                raise RideMatchError(f"expected a file or a data frame, not {type(frame).__name__}")
            self._frame = frame
            names = frame.collect_schema().names() if isinstance(frame, pl.LazyFrame) else frame.columns
            self.header = list(map(str, names))

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        for first in itertools.count(0, _BLOCK_ROWS):
            with _reading():
                if isinstance(self._frame, pl.LazyFrame):
                    chosen = self._frame.select(**{field: pl.nth(at) for field, at in columns.items()})
                    block = chosen.slice(first, _BLOCK_ROWS).collect()
                else:
                    rows = self._frame.iloc[first : first + _BLOCK_ROWS]
                    block = pl.DataFrame({field: _from_pandas(rows.iloc[:, at]) for field, at in columns.items()})
            if block.is_empty():
                return
            yield block.with_columns(pl.lit(False).alias(RAGGED))


class CsvTable:
    """The header is the row, among the first 50, with the most known names under any separator."""

    def __init__(self, path: Path, gzipped: bool, known_headers: set[str], encoding: str | None) -> None:
        self._path, self._gzipped = path, gzipped
        with _reading():
            with self._open_bytes() as file:
                detected = detect_encoding(file.read(_HEAD_CHARACTERS))
            self._encoding = encoding or ("utf-8" if detected == "cp1252" else detected)
            with self._open_text() as text:
                lines = io.StringIO(text.read(_HEAD_CHARACTERS).replace("\0", "")).readlines()
        self.guessed_code_page = encoding is None and detected == "cp1252"
        candidates = []
        for separator in _SEPARATORS:
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            with _reading():
                for row in itertools.islice(reader, _MAX_TITLE_LINES):
                    known = len({simplified(cell) for cell in row} & known_headers)
                    candidates.append((known, sum(map(bool, row)), -reader.line_num, separator, row))
        if not candidates:
            raise RideMatchError("the file is empty")
        *_, line, self._separator, row = max(candidates)
        self._header_lines, self.header = -line, [cell.strip() for cell in row]

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """Trimmed text, with null for empty cells. Blank rows and repeats of the header are left out."""
        with _reading(), self._open_text() as file:
            for _ in range(self._header_lines):
                file.readline()
            while text := file.read(_BLOCK_CHARACTERS):
                yield self._parse((text + _rest_of_row(file, text.count('"'))).encode(), columns)

    def _parse(self, data: bytes, columns: Mapping[str, int]) -> pl.DataFrame:
        overflow = len(self.header)
        cells = self._cells(data, sorted({*columns.values(), overflow}))
        blank = pl.all_horizontal(pl.all().is_null())
        if cells.select(blank.any()).item():  # only the other columns can tell a blank row from a bare one
            cells = self._cells(data, list(range(overflow + 1))).filter(~blank)
        repeated = pl.all_horizontal(pl.col(str(at)).eq_missing(self.header[at]) for at in columns.values())
        chosen = {field: pl.col(str(at)) for field, at in columns.items()}
        return cells.filter(~repeated).select(**chosen, **{RAGGED: pl.col(str(overflow)).is_not_null()})

    def _cells(self, data: bytes, positions: list[int]) -> pl.DataFrame:
        header = self._separator.join(map(str, range(len(self.header) + 1))).encode() + b"\n"
        try:
            if f'{self._separator} "'.encode() in data:
                raise pl.exceptions.ComputeError("a space before a quote")
            cells = pl.read_csv(
                header + data,
                separator=self._separator,
                columns=positions,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.ComputeError:  # loose quoting, which Python's slower reader takes as spreadsheets do
            rows = list(csv.reader(io.StringIO(data.decode()), delimiter=self._separator, skipinitialspace=True))
            if any(cell.count("\n") > _MAX_QUOTED_LINES for row in rows for cell in row):
                raise RideMatchError("a quotation mark is opened and never closed") from None
            by_column = {str(at): [row[at] if at < len(row) else None for row in rows] for at in positions}
            cells = pl.DataFrame(by_column, schema=dict.fromkeys(by_column, pl.String))
        return cells.select(pl.all().str.strip_chars(" \t\n\xa0\u3000\ufeff\u200b\x1a\0").replace("", None))

    def _open_bytes(self) -> Any:
        return gzip.open(self._path) if self._gzipped else self._path.open("rb")

    def _open_text(self) -> IO[str]:
        errors = _WINDOWS_FALLBACK if self._encoding.startswith("utf-8") else "strict"
        return io.TextIOWrapper(self._open_bytes(), self._encoding, errors)


def _rest_of_row(file: IO[str], quotes: int) -> str:
    """Read on to a line end that is outside quotes, given the number of quotation marks so far."""
    lines = []
    for _ in range(_MAX_QUOTED_LINES):
        lines.append(file.readline(_BLOCK_CHARACTERS))
        quotes += lines[-1].count('"')
        if quotes % 2 == 0:
            break
    return "".join(lines)


def _from_pandas(column: Any) -> pl.Series:
    """Through numpy or text, so that pyarrow is not needed."""
    values = column.to_numpy()
    if values.dtype.kind == "M":
        return pl.Series(values.astype("datetime64[us]"))
    if values.dtype.kind in "iuf":
        return pl.Series(values)
    return pl.Series(
        [None if absent else str(value) for value, absent in zip(values, column.isna(), strict=True)], dtype=pl.String
    )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, LookupError, UnicodeError, zlib.error, csv.Error, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise RideMatchError(f"cannot be read: {cause}") from None
