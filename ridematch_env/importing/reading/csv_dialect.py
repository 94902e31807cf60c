"""How a text table begins: its separator, and its header if it has one."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ridematch_env.importing.reading.base import WrongTable
from ridematch_env.importing.reading.cell_values import simplified, zone_label
from ridematch_env.importing.reading.text_lines import PADDING, long_cells, tabbed

MAX_COLUMNS = 10_000
SPACES = " "

_MAX_TITLE_ROWS = 50
_SEPARATORS = "\t;|,"  # the comma last, since it may be a decimal mark
_VALUE = re.compile(r"[+-]?\.?\d[\d.,:/ te+-]*([ap]m|z|utc)?|\[\[.*", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """`lines` come before the data. A table with no header gets "1", "2", … for one."""

    separator: str
    header: list[str]
    lines: int
    kind: str = "names"  # or "positions", or "matrix"


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    lines_before: int
    lines_after: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def find_heading(text: str, known: set[str], has_header: bool | None, separators: str | None = None) -> Heading:
    """The header is the row, among the first 50, with the most `known` names under any separator.

    Failing that, the first full row is a matrix's zone ids, a header of other names, or already data.
    """
    rows = {separator: _rows(text, separator) for separator in separators or _SEPARATORS}
    if not any(rows.values()):
        raise WrongTable("the file is empty")
    if max(map(_width, rows.values())) < 3 <= _width(spaced := _rows(text, SPACES)):
        rows[SPACES] = spaced
    names, *_, separator, at = max(
        (len({simplified(cell[:200]) for cell in row.cells} & known), row.filled, -row.lines_after, separator, at)
        for separator, listed in rows.items()
        for at, row in enumerate(listed[:_MAX_TITLE_ROWS])
    )
    best = rows[separator][at]
    if has_header is not False and names > 2:
        return Heading(separator, best.cells, best.lines_after)
    if has_header is not False and (matrix := _matrix(rows)):
        return matrix
    if has_header is not False and names == 2 and not _is_data(best.cells):
        return Heading(separator, best.cells, best.lines_after)

    separator = max(rows, key=lambda separator: (min(_width(rows[separator]), 3), bool(rows[separator])))
    width = _width(rows[separator])
    first = next((row for row in rows[separator] if row.filled > 1 and len(row.cells) >= width - 1), rows[separator][0])
    if has_header or (has_header is None and not _is_data(first.cells)):
        return Heading(separator, first.cells, first.lines_after)
    return Heading(separator, [str(at + 1) for at in range(width)], first.lines_before, "positions")


def is_matrix(header: Sequence[str], first_column: Sequence[object]) -> bool:
    """Whether the ids along the top, after the corner, are also those down the side."""
    across = [label.casefold() for label in map(zone_label, header[1:]) if label]
    down = [label.casefold() for label in map(zone_label, first_column[: len(across)]) if label]
    shared = len(set(down) & set(across))
    return shared > max(1, len(down) / 2) and len(set(down)) == len(down) and not _VALUE.fullmatch(header[0])


def _matrix(rows: dict[str, list[_Row]]) -> Heading | None:
    for separator, listed in rows.items():
        width = _width(listed)
        for at, row in enumerate(listed[:5]):
            header = ["", *row.cells] if len(row.cells) == width - 1 else row.cells  # R leaves the corner out
            if len(header) >= width > 2 and is_matrix(header, [below.cells[0] for below in listed[at + 1 :]]):
                return Heading(separator, header, row.lines_after, "matrix")
    return None


def _rows(text: str, separator: str) -> list[_Row]:
    """The first rows that are not blank."""
    if separator == SPACES:
        text, separator = tabbed(text), "\t"
    reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True)
    rows, before = list[_Row](), 0
    with long_cells():
        for cells in itertools.takewhile(lambda _: len(rows) < 2 * _MAX_TITLE_ROWS, reader):
            if any(cell.strip(PADDING) for cell in cells):
                rows.append(_Row([cell.strip(PADDING) for cell in cells[: MAX_COLUMNS + 1]], before, reader.line_num))
            before = reader.line_num
    return rows


def _width(rows: list[_Row]) -> int:
    """The commonest number of cells."""
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds a number or a time, and is not the 0, 1, 2, 3 that a data frame writes for a header."""
    filled = [cell for cell in cells if cell]
    numbered = len(filled) > 3 and any(filled == [str(at + first) for at in range(len(filled))] for first in (0, 1))
    return not numbered and any(_VALUE.fullmatch(cell[:200]) for cell in filled)
