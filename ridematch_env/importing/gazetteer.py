"""Small tables of places: zone files, and districts with weights."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ridematch_env.errors import RideMatchError, check_number
from ridematch_env.importing.cells import check_axes, coordinates, numbers, tidy_text, zone_label
from ridematch_env.importing.headers import (
    DISTRICT_ALIASES,
    ZONE_ALIASES,
    Aliases,
    find_columns,
    known_headers,
    missing_columns,
)
from ridematch_env.importing.places import Zone
from ridematch_env.importing.tables import RAGGED, open_table

MAX_ROWS = 200_000
_SAME_PLACE_DEGREES = 0.05


def read_zones(source: Any, columns: Mapping[str, str], encoding: str | None, swap: bool | None) -> dict[str, Zone]:
    """Zones by their id in lower case. A zone in several parts gets their mean; one with no point is left out."""
    rows, points = _read(source, ZONE_ALIASES, ("id", "lat", "lon"), "--zone-", columns, encoding, swap)
    parts: dict[str, list[Zone]] = {}
    for row, point in zip(rows.iter_rows(named=True), points, strict=True):
        if (label := zone_label(row["id"])) and not np.isnan(point[0]):
            parts.setdefault(label.casefold(), []).append(Zone(tidy_text(row.get("name")) or label, point))
    zones = {}
    for key, found in parts.items():
        places = np.array([zone.point for zone in found])
        if np.ptp(places, axis=0).max() > _SAME_PLACE_DEGREES:
            raise RideMatchError(f"zone {key!r} is listed more than once, in different places")
        zones[key] = Zone(min(zone.name for zone in found), places.mean(axis=0))
    return zones


def read_districts(
    source: Any, columns: Mapping[str, str], encoding: str | None, swap: bool | None
) -> tuple[list[Zone], np.ndarray]:
    """The districts and their weights, in the table's order."""
    rows, points = _read(source, DISTRICT_ALIASES, tuple(DISTRICT_ALIASES), "--district-", columns, encoding, swap)
    weights = rows["weight"]
    if weights.dtype == pl.String:
        # Coordinates show which mark is the decimal one, so the other can only group thousands.
        grouping = r"\." if rows["lat"].cast(pl.String).str.contains(",").any() else ","
        grouped = weights.str.contains(rf"^\d{{1,3}}({grouping}\d{{3}})+([.,]\d+)?$")
        weights = weights.str.replace_all(grouping, "").zip_with(grouped.fill_null(False), weights)
    zones = [Zone(zone_label(name) or "", point) for name, point in zip(rows["name"], points, strict=True)]
    for zone, written, weight in zip(zones, rows["weight"], values := numbers(weights), strict=True):
        if not zone.name or np.isnan(zone.point[0]):
            raise RideMatchError(f"the district {zone.name!r} needs both a name and coordinates")
        check_number(f"district {zone.name!r}: weight", written if np.isnan(weight) else weight, 0, 1e100)
    return zones, values


def _read(
    source: Any,
    aliases: Aliases,
    required: tuple[str, ...],
    flag: str,
    given: Mapping[str, str],
    encoding: str | None,
    swap: bool | None,
) -> tuple[pl.DataFrame, np.ndarray]:
    table = open_table(source, known_headers(aliases, given), encoding)
    columns = find_columns(table.header, aliases, given)
    for field in required:
        if field not in columns:
            raise missing_columns(f"the {field} column", flag + field, table.header)
    blocks = []
    for block in table.blocks(columns):
        blocks.append(block)
        if sum(map(len, blocks)) > MAX_ROWS:
            raise RideMatchError(f"it has over {MAX_ROWS:,} rows, the limit for a table of places")
    if not any(map(len, blocks)):
        raise RideMatchError("it has no rows below the header")
    rows = pl.concat(blocks)
    # A line of text alone, such as a note below the table, is no place.
    rows = rows.filter(pl.sum_horizontal(pl.col(list(columns)).is_not_null()) > 1)
    points = coordinates(rows["lat"], rows["lon"], swap)
    for row, point in zip(rows.iter_rows(named=True), points, strict=True):
        where = f"the row of {row[required[0]]!r}"
        if row[RAGGED]:
            raise RideMatchError(f"{where} has more fields than the header; put quotes around text with separators")
        if np.isnan(point[0]) and any(re.search(r"[1-9]", str(row[axis])) for axis in ("lat", "lon")):
            raise RideMatchError(f"{where} has ({row['lat']}, {row['lon']}), which is not a point in degrees")
    if np.isnan(points[:, 0]).all():
        raise RideMatchError("no row has coordinates")
    check_axes(np.nanmedian(points, axis=0), swap)
    return rows, points
