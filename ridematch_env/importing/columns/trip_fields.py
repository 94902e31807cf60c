"""Which of a trip table's columns to read."""

import re

import polars as pl

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.columns.by_header import TRIP_ALIASES, VAGUE_TIMES, Given, find_columns, missing_columns
from ridematch_env.importing.places.coordinates import Space
from ridematch_env.importing.places.trip_ends import ENDS
from ridematch_env.importing.reading.base import Table
from ridematch_env.importing.reading.cell_values import listed, simplified
from ridematch_env.scenarios.rule import MAX_DISTRICTS

ZONE_FIELDS = tuple(f"{end}_zone" for end in ENDS)

_COUNT_WORDS = {"count", "counts", "cnt", "trips", "flow", "flows", "weight", "volume", "journeys", "freq", "frequency"}
_PARTY_WORDS = {"passenger", "passengers", "pax", "seat", "seats", "point", "points", "stop", "stops"}
_DAY_WORDS = {"day", "date", "weekday"}
_FEW_ZONES = 20


def choose_fields(table: Table, given: Given, has_zones: bool, cluster: bool, space: Space) -> dict[str, int]:
    """The position of each field that the import reads."""
    found = find_columns(table, TRIP_ALIASES, given)
    fields: dict[str, int] = {field: found[field] for field in ("time", "date", "count") if field in found}
    if "time" not in fields and "date" in fields:
        fields = {"time": fields.pop("date")} | fields
    if not fields:
        advice = ". A square matrix needs its zone ids along the top and down the side" * table.headerless
        raise missing_columns("the start time", f"--time, or a column of trip counts with --count{advice}", table)
    return fields | _choose_ends(table, found, given, has_zones, cluster, space)


def review_unused(table: Table, fields: dict[str, int], given: Given, undated: bool) -> list[str]:
    """Warn of columns that are not read, and may count trips or tell days apart."""
    unused, notes = {name: _words(name) for at, name in enumerate(table.header) if at not in fields.values()}, []
    counts = [name for name, words in unused.items() if words & _COUNT_WORDS and not words & _PARTY_WORDS]
    if counts and "count" not in fields and "count" not in given:
        notes.append(f"each row was taken as one trip, and {listed(counts)} ignored; see --count and --no-count")
    if undated and (days := [name for name, words in unused.items() if words & _DAY_WORDS]):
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


def _choose_ends(
    table: Table, found: dict[str, int], given: Given, has_zones: bool, cluster: bool, space: Space
) -> dict[str, int]:
    """Zone ids if there are any, else coordinates. Stations and nodes are too small for districts, so come last."""
    points = _choose_points(found, given, space)
    plain = [simplified(name) for name in table.header]
    if has_zones and {"start", "end"} <= set(plain):  # a last resort, since these are often times
        found = {"origin_station": plain.index("start"), "destination_station": plain.index("end")} | found
    kinds = ("zone", "station") if has_zones or not points else ("zone",)
    kind = next((kind for kind in kinds if all(f"{end}_{kind}" in found for end in ENDS)), None)
    if points and not has_zones and (cluster or kind is None):
        return points
    if kind is None:
        flags = (
            "--origin-zone and --destination-zone, with --origin-lat, --origin-lon and the destination's, "
            "or with --polyline"
        )
        raise missing_columns("zone ids at both ends" if has_zones else "where trips start and end", flags, table)
    if not points and not has_zones:
        raise RideMatchError("the trips have zone ids but no coordinates; give a table of the zones with --zones")
    return {f"{end}_zone": found[f"{end}_{kind}"] for end in ENDS} | ({} if has_zones else points)


def _choose_points(found: dict[str, int], given: Given, space: Space) -> dict[str, int]:
    """The user's choice, else x and y if they were given a unit, else lat and lon, else a polyline."""
    forms = [[f"{end}_{axis}" for end in ENDS for axis in axes] for axes in (("lat", "lon"), ("x", "y"))]
    if space.projected:
        forms.reverse()
    complete = [form for form in (*forms, ["polyline"]) if found.keys() >= set(form)]
    return {field: found[field] for field in max(complete, key=lambda form: any(map(given.get, form)), default=[])}


def _words(header: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header[:200])}
