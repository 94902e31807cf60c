"""CSV as people save it."""

import csv
import io
import re
from collections.abc import Iterator, Mapping

import polars as pl

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.reading.archives import Source
from ridematch_env.importing.reading.base import RAGGED, SAMPLE_ROWS, Table, first_sound_rows
from ridematch_env.importing.reading.csv_dialect import MAX_COLUMNS, SPACES, find_heading
from ridematch_env.importing.reading.text_lines import (
    MAX_LINE_CHARACTERS,
    PADDING,
    Lines,
    long_cells,
    open_lines,
    tabbed,
)

_HEAD_CHARACTERS = 1 << 17
_BLOCK_CHARACTERS = 1 << 24
_BLOCK_CELLS = 4_000_000  # short lines under a wide header take far more memory than their characters
_SAMPLE_LINES = 4 * SAMPLE_ROWS  # some may be blank
_MAX_QUOTED_LINES = 100


class CsvTable(Table):
    separator: str

    def __init__(self, source: Source, known: set[str], encoding: str | None, has_header: bool | None) -> None:
        self._source, self._encoding = source, encoding
        with open_lines(source, encoding) as lines:
            while (head := lines.read(_HEAD_CHARACTERS)) and not head.strip(PADDING):
                pass
            blank_lines = lines.count - head.count("\n")
            head += lines.read(_HEAD_CHARACTERS)
        heading = find_heading(head, known, has_header, SPACES if source.name.lower().endswith(".tntp") else None)
        if len(heading.header) > MAX_COLUMNS:
            raise RideMatchError(f"it has over {MAX_COLUMNS:,} columns, the limit")
        self.header = heading.header
        self.headerless, self.square = heading.kind == "positions", heading.kind == "matrix"
        self._lines_before, self._spaced = blank_lines + heading.lines, heading.separator == SPACES
        self.separator = "\t" if self._spaced else heading.separator
        self._mark = mark = rf"\x{ord(self.separator):02x}"
        self._blank_lines = re.compile(rf"\n[{mark}{PADDING}]*(?=\n)")
        self._quoted = re.compile(rf'(?<![^{mark}\n]) *+"((?:[^"]++|"")*+)("?)')

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """Trimmed text, with null for empty cells. Blank rows and repeats of the header are left out."""
        return self._blocks(columns, _BLOCK_CELLS // (len(self.header) + 1))

    def sample(self, columns: Mapping[str, int]) -> pl.DataFrame:
        most_lines = min(_SAMPLE_LINES, _BLOCK_CELLS // (len(self.header) + 1))
        return first_sound_rows(self._blocks(columns, most_lines), columns)

    def _blocks(self, columns: Mapping[str, int], most_lines: int) -> Iterator[pl.DataFrame]:
        with open_lines(self._source, self._encoding) as lines:
            while lines.count < self._lines_before:
                lines.read(min(self._lines_before - lines.count - 1, _HEAD_CHARACTERS))
            while text := self._read_block(lines, most_lines):
                strict = '"' not in text or self._is_strict(text, r'[^"\n]')
                if not strict:
                    text = self._close_quotes(text, lines)
                    strict = self._is_strict(text, r'[^"]')
                self.guessed_code_page = lines.guessed_code_page
                if text := self._blank_lines.sub("", "\n" + text)[1:]:
                    yield self._parse(text, strict, columns)

    def _read_block(self, lines: Lines, most_lines: int) -> str:
        pieces, size, first = [], 0, lines.count
        while size < _BLOCK_CHARACTERS and lines.count - first < most_lines:
            if not (piece := lines.read(min(most_lines, _BLOCK_CHARACTERS))):
                break
            pieces.append(tabbed(piece) if self._spaced else piece)
            size += len(piece)
        return "".join(pieces)

    def _is_strict(self, text: str, inside: str) -> bool:
        """Whether quotation marks only enclose whole cells, made of `inside`. Polars misreads any others."""
        cell = rf'(?:"(?:{inside}|"")*"|[^"{self._mark}\n]*)'
        return pl.Series([text]).str.contains(rf"\A(?:{cell}[{self._mark}\n])*\z").item()

    def _close_quotes(self, text: str, lines: Lines) -> str:
        """`text`, read on to the end of a cell of several lines. A quotation mark that swallows rows is refused."""
        position = 0
        while cell := self._quoted.search(text, position):
            inside, closed = cell.groups()
            may_go_on = not closed and inside.count("\n") <= _MAX_QUOTED_LINES and len(inside) <= MAX_LINE_CHARACTERS
            if may_go_on and (more := lines.read()):
                text += more
                continue
            position = cell.end()
            if "\n" in (inside if closed else inside.rstrip()) and self._swallows_rows(text, cell):
                line = lines.count - text.count("\n", cell.start()) + 1
                raise RideMatchError(f"line {line:,}: a quotation mark is opened and never closed")
        return text

    def _swallows_rows(self, text: str, cell: re.Match[str]) -> bool:
        """Whether a cell of several lines has no proper end, or has a line that is shaped like the row it is in."""
        separator = self.separator
        if not cell[2] or text[cell.end() : cell.end() + 80].lstrip(" ")[:1] not in (separator, "\n"):
            return True
        first, *others = text[text.rfind("\n", 0, cell.start()) + 1 : text.find("\n", cell.end())].split("\n")
        return len(others) > _MAX_QUOTED_LINES or any(
            line.count(separator) == len(self.header) - 1 and _shape(line, separator) == _shape(first, separator)
            for line in others
        )

    def _parse(self, text: str, strict: bool, columns: Mapping[str, int]) -> pl.DataFrame:
        overflow = len(self.header)
        cells = self._cells(text, strict, sorted({*columns.values(), overflow}))
        blank = pl.all_horizontal(pl.all().is_null())
        if '"' in text and cells.select(blank.any()).item():  # a row of "" is blank too, if its other columns are
            cells = self._cells(text, strict, list(range(overflow + 1))).filter(~blank)
        if not self.headerless:
            named = [pl.col(str(at)).eq_missing(self.header[at] or None) for at in columns.values()]
            cells = cells.filter(~pl.all_horizontal(named))
        chosen = {field: pl.col(str(at)) for field, at in columns.items()}
        return cells.select(**chosen, **{RAGGED: pl.col(str(overflow)).is_not_null()})

    def _cells(self, text: str, strict: bool, positions: list[int]) -> pl.DataFrame:
        if strict:
            header = self.separator.join(map(str, range(len(self.header) + 1)))
            cells = pl.read_csv(
                f"{header}\n{text}".encode(),
                separator=self.separator,
                columns=positions,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        else:  # loose quoting, which Python's slower reader takes as spreadsheets do
            with long_cells():
                rows = list(csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True))
            by_column = {str(at): [row[at] if at < len(row) else None for row in rows] for at in positions}
            cells = pl.DataFrame(by_column, schema=dict.fromkeys(by_column, pl.String))
        return cells.select(pl.all().str.strip_chars(PADDING).replace("", None))


def _shape(line: str, separator: str) -> list[bool]:
    """Which of a line's cells begin with a digit."""
    return [cell.lstrip(' "-')[:1].isdigit() for cell in line.split(separator)[:-1]]
