"""A second look at the chosen columns, and at the unused ones, once their values are known."""

import polars as pl

from ridematch_env.importing.columns.by_content import Contents
from ridematch_env.importing.columns.by_header import VAGUE_TIMES, Given, header_words
from ridematch_env.importing.columns.trip_fields import ZONE_FIELDS
from ridematch_env.importing.reading.base import Table
from ridematch_env.importing.reading.cell_values import listed, simplified
from ridematch_env.scenarios.rule import MAX_DISTRICTS

_COUNT_WORDS = {"count", "counts", "cnt", "trips", "flow", "flows", "weight", "volume", "journeys", "freq", "frequency"}
_PARTY_WORDS = {"passenger", "passengers", "pax", "seat", "seats", "point", "points", "stop", "stops"}
_DAY_WORDS = {"day", "date", "weekday"}
_FEW_ZONES = 20


def review_unused(table: Table, fields: dict[str, int], given: Given, undated: bool) -> list[str]:
    """Warn of columns that are not read, and may count trips or tell days apart."""
    unused, notes = {name: header_words(name) for at, name in enumerate(table.header) if at not in fields.values()}, []
    counts = [name for name, words in unused.items() if words & _COUNT_WORDS and not words & _PARTY_WORDS]
    if counts and "count" not in fields and "count" not in given:
        notes.append(f"each row was taken as one trip, and {listed(counts)} ignored; see --count and --no-count")
    if undated and "date" not in given:
        days = [name for name, words in unused.items() if words & _DAY_WORDS]
        if days := days or [table.header[at] for at in Contents(table, fields.values()).dates()]:
            notes.append(f"the times have no date, and {listed(days)} was ignored; if it tells days apart, see --date")
    return notes


def second_thoughts(block: pl.DataFrame, table: Table, fields: dict[str, int], given: Given) -> dict[str, int]:
    """`fields`, without columns that were recognised by a vague header and prove to hold something else."""
    fields = dict(fields)
    if "date" in fields and "time" not in given and simplified(table.header[fields["time"]]) in VAGUE_TIMES:
        dates = block["date"].drop_nulls().cast(pl.String)
        if (dates.str.contains(":") & ~dates.str.contains(r"[ T](0?0:00|12:00(:00)? ?[aA])")).any():
            fields["time"] = fields.pop("date")
    if {"time", "count"} <= fields.keys() and "count" not in given:
        counts = block["count"].cast(pl.String, strict=False)
        if not counts.str.contains(r"^\W?\d").any():
            del fields["count"]
    return fields


def are_road_nodes(block: pl.DataFrame, districts: int) -> bool:
    """Whether ids are too fine to be districts: few repeat, or even the busiest 60 hold under a quarter of trips."""
    ids = block.select(pl.col(ZONE_FIELDS).cast(pl.String)).drop_nulls()
    uses = pl.concat(ids.get_columns()).alias("id").value_counts(sort=True)
    if len(uses) <= max(districts, _FEW_ZONES):
        return False
    busiest = uses["id"].head(MAX_DISTRICTS).implode()
    within = ids.select(pl.all_horizontal(pl.all().is_in(busiest)).mean()).item()
    return len(uses) > len(ids) or within < 0.25
