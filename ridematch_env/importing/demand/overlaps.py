"""Rows that an earlier table has too: copies of a file, and exports that overlap."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from ridematch_env.importing.demand.routes import TICKS, Routes

_ALIKE = 0.8  # of the rows in the hours that two tables share. Chance gives at most about 0.4
_FEWEST_EXACT, _FEWEST_ROUNDED = 3, 20
_NEAREST_TABLES = 8  # a trip that very many tables have is compared between neighbours only


def find_overlaps(routes: Routes, table_ends: list[int], repeated: np.ndarray) -> dict[tuple[int, int], int]:
    """Mark the rows of `repeated` that an earlier table has. Gives how many, by (earlier, later) table.

    Two tables overlap if, in the hours that both cover, nearly all trips have the same route and time in both.
    Two operators' files for the same days do not, even with rounded times: their numbers of trips differ.
    """
    if len(table_ends) < 2:
        return {}
    sums = pl.len().cast(pl.Int64).alias("rows"), (pl.col("tick") % (60 * TICKS) > 0).any().alias("exact")
    hours = pl.concat(_frame(part, table_ends).group_by("table", "hour").agg(*sums) for part in routes)
    hours = hours.group_by("table", "hour").agg(pl.sum("rows"), pl.any("exact"))
    shared = hours["hour"].filter(hours["hour"].is_duplicated()).unique()
    if shared.is_empty():
        return {}
    exact = hours.group_by("table").agg(pl.any("exact"))["exact"].all()  # a spreadsheet's copy has lost its seconds

    def matches() -> Iterator[pl.DataFrame]:
        for part in routes:
            trips = _frame(part, table_ends).filter(pl.col("hour").is_in(shared.implode()))
            yield from _matches(trips, 1 if exact else 60 * TICKS)

    alike, sizes = Counter[tuple[int, int]](), np.diff(table_ends, prepend=0)
    for found in matches():
        alike.update({(a, b): rows for a, b, rows in found.group_by("earlier", "table").agg(pl.sum("rows")).rows()})
    by_table, overlaps = hours.partition_by("table", as_dict=True), {}
    for (earlier, later), rows in sorted(alike.items()):
        both = by_table[earlier,].join(by_table[later,], on="hour")
        most = both.select(pl.min_horizontal("rows", "rows_right").sum()).item()
        fewest = min(_FEWEST_EXACT if exact else _FEWEST_ROUNDED, max(sizes[earlier], sizes[later]))
        if rows >= max(_ALIKE * most, fewest):
            overlaps[earlier, later] = rows
    pairs = pl.DataFrame(list(overlaps), dict.fromkeys(("earlier", "table"), pl.Int64), orient="row")
    for found in matches() if overlaps else ():
        repeated[found.join(pairs, on=["earlier", "table"])["row"].explode().drop_nulls().to_numpy()] = True
    return overlaps


def _frame(part: np.ndarray, table_ends: list[int]) -> pl.DataFrame:
    trips = pl.DataFrame({name: part[name] for name in ("route", "tick", "row")})
    tables = pl.Series(np.searchsorted(table_ends, part["row"], side="right"))
    return trips.with_columns(table=tables, hour=pl.col("tick") // (3_600 * TICKS))


def _matches(trips: pl.DataFrame, step: int) -> Iterator[pl.DataFrame]:
    """Each `table`'s rows on one route at one time, with an `earlier` table that has just as many."""
    groups = trips.group_by("route", pl.col("tick") // step, "table").agg("row", rows=pl.len().cast(pl.Int64))
    groups = groups.with_columns(key=pl.struct("route", "tick", "rows").hash()).sort("key", "table")
    for lag in range(1, _NEAREST_TABLES + 1):
        found = groups.with_columns(earlier=pl.col("table").shift(lag))
        yield found.filter(pl.col("key") == pl.col("key").shift(lag))
