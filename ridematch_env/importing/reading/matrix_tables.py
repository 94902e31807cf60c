"""Origin-destination matrices, square or in TNTP's format, as rows of origin, destination and trips."""

import math
import re
from collections.abc import Iterator, Mapping

import polars as pl

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.reading.archives import Source
from ridematch_env.importing.reading.base import Table, WrongTable, split_ragged
from ridematch_env.importing.reading.cell_values import is_total, shortened
from ridematch_env.importing.reading.text_lines import PADDING, open_lines

_HEADER = ["origin", "destination", "trips"]
_BLOCK_CELLS = 500_000
_TNTP_CHARACTERS = 1 << 20
_ORIGIN = re.compile(r"origin\s+(\d+)", re.IGNORECASE)
_FLOW = re.compile(r"(?<!\d)(\d++)\s*+:\s*+(\d++\.?\d*+(?:[eE][+-]?\d+)?)\s*+(?:;|$|(?<=\s))")
_STATED_TOTAL = re.compile(r"<total od flow>\s*(\d+\.?\d*(?:e[+-]?\d+)?)", re.IGNORECASE)


class SquareTable(Table):
    """Origins down the side and destinations along the top. Empty cells, and rows or columns of totals, are skipped."""

    header = _HEADER

    def __init__(self, cells: Table) -> None:
        self._cells, self.separator = cells, cells.separator

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        labels = {str(at): label for at, label in enumerate(self._cells.header) if at and _is_zone(label)}
        for block, ragged in map(split_ragged, self._cells.blocks({"origin": 0} | {at: int(at) for at in labels})):
            self.guessed_code_page = self._cells.guessed_code_page
            if len(ragged):
                origin = ragged["origin"][0]
                raise RideMatchError(f"the row of {shortened(origin)} has more cells than the matrix has columns")
            block = block.cast(pl.String).filter(pl.Series(map(_is_zone, block["origin"]), dtype=pl.Boolean))
            for rows in block.iter_slices(max(_BLOCK_CELLS // len(labels), 1)):
                flows = rows.unpivot(index="origin", variable_name="destination", value_name="trips")
                flows = flows.filter(~pl.col("trips").is_in(["-", "–", "NaN"]))  # null fails the filter too
                yield _chosen(flows.with_columns(pl.col("destination").replace(labels)), columns)


class TntpTable(Table):
    """A `_trips.tntp` file: a line "Origin 1", then that origin's flows as "2 : 100.0;"."""

    header = _HEADER

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source, self._encoding = source, encoding

    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        origin, stated, total = None, None, 0.0
        with open_lines(self._source, self._encoding) as lines:
            while text := lines.read(_TNTP_CHARACTERS):
                flows: list[tuple[str, ...]] = []
                for number, written in enumerate(text.split("\n"), lines.count - text.count("\n") + 1):
                    line = written.partition("~")[0].strip(PADDING)
                    if found := _STATED_TOTAL.match(line):
                        stated = float(found[1])
                    elif found := _ORIGIN.match(line):
                        origin, line = found[1], line[found.end() :]
                    if line and not line.startswith("<"):
                        if origin is None or _FLOW.sub("", line).strip(PADDING + ";"):
                            raise RideMatchError(f"line {number:,} is not part of a TNTP table: {shortened(line)}")
                        flows += [(origin, *flow) for flow in _FLOW.findall(line)]
                total += sum(float(flow[2]) for flow in flows)
                yield _chosen(pl.DataFrame(flows, dict.fromkeys(_HEADER, pl.String), orient="row"), columns)
        if stated is not None and not math.isclose(stated, total, rel_tol=0.001):
            self.notes = (f"{self.name} states a total flow of {stated:,g}, but its flows add up to {total:,g}",)


def is_tntp(start: str) -> bool:
    """Whether a text that begins so is a TNTP trip table. The format's network files are refused."""
    if "<number of links>" in start.lower():
        raise WrongTable("this is a TNTP network; give its _trips file, and its _node file as --zones")
    return "<number of zones>" in start.lower() or bool(re.search(r"(?im)^ *origin[ \t]+\d+\s+\d+ *:", start))


def _is_zone(label: object) -> bool:
    return label not in (None, "") and not is_total(label)


def _chosen(flows: pl.DataFrame, columns: Mapping[str, int]) -> pl.DataFrame:
    return flows.select(**{field: pl.col(_HEADER[at]) for field, at in columns.items()})
