"""Small tables of places: zone files, and districts with weights."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ridematch_env._files import code_page_note, errors_about
from ridematch_env.errors import RideMatchError, check_number
from ridematch_env.importing.columns.by_content import Contents, Guess
from ridematch_env.importing.columns.by_header import (
    DISTRICT_ALIASES,
    ZONE_ALIASES,
    Given,
    as_flags,
    find_columns,
    known_headers,
    missing_columns,
)
from ridematch_env.importing.places.coordinates import UNIT_ADVICE, Space, Zone
from ridematch_env.importing.places.geometry import centroids
from ridematch_env.importing.reading.any_format import open_tables
from ridematch_env.importing.reading.base import Table, split_ragged
from ridematch_env.importing.reading.cell_values import (
    amounts,
    is_total,
    listed,
    numbers,
    shortened,
    tidy_text,
    zone_label,
)
from ridematch_env.importing.reading.map_tables import ShapeTable

MAX_ROWS = 200_000
_SAME_PLACE_DEGREES, _SAME_PLACE_KM = 0.05, 5.0
_KINDS = {"zone": (ZONE_ALIASES, ("id",)), "district": (DISTRICT_ALIASES, ("name", "weight"))}
_POSITIONS = (("lat", "lon"), ("y", "x"), ("geometry",))


@dataclass(frozen=True)
class _PlaceRows:
    table: Table
    rows: pl.DataFrame
    points: np.ndarray
    areas: np.ndarray


def read_zones(source: Any, columns: Given, encoding: str | None, space: Space, notes: list[str]) -> dict[str, Zone]:
    """Zones by their id in lower case. A zone in several parts gets their mean; one with no point is left out."""
    found = _read(source, "zone", columns, encoding, space, notes)
    parts: dict[str, list[tuple[str, int]]] = {}
    for at, row in enumerate(found.rows.iter_rows(named=True)):
        if (label := zone_label(row["id"])) and not np.isnan(found.points[at, 0]):
            parts.setdefault(label.casefold(), []).append((tidy_text(row.get("name")) or label, at))
    zones = {}
    with errors_about(found.table.name):
        for key, named in parts.items():
            places, areas = (values[[at for _, at in named]] for values in (found.points, found.areas))
            if not areas.any() and np.ptp(places, axis=0).max() > (
                _SAME_PLACE_KM if space.planar else _SAME_PLACE_DEGREES
            ):
                raise RideMatchError(f"zone {shortened(key)} is listed more than once, in different places")
            zones[key] = Zone(min(named)[0], np.average(places, axis=0, weights=areas if areas.any() else None))
    return zones


def read_districts(
    source: Any, columns: Given, encoding: str | None, space: Space, notes: list[str]
) -> tuple[list[Zone], np.ndarray]:
    """The districts and their weights, in the table's order."""
    found = _read(source, "district", columns, encoding, space, notes)
    rows, decimal_mark = found.rows, "."
    if "lat" in rows and rows["lat"].cast(pl.String).str.contains(",").any():
        decimal_mark = ","  # the coordinates show which mark it is, so the other can only group thousands
    zones = [Zone(zone_label(name) or "", point) for name, point in zip(rows["name"], found.points, strict=True)]
    with errors_about(found.table.name):
        weights = amounts(rows["weight"], found.table.separator, decimal_mark if "lat" in rows else None)
        for zone, written, weight in zip(zones, rows["weight"], weights, strict=True):
            if not zone.name or np.isnan(zone.point[0]):
                raise RideMatchError(f"the district {shortened(zone.name)} needs both a name and coordinates")
            check_number(f"district {shortened(zone.name)}: weight", written if np.isnan(weight) else weight, 0, 1e100)
    return zones, weights


def _read(source: Any, kind: str, given: Given, encoding: str | None, space: Space, notes: list[str]) -> _PlaceRows:
    aliases, required = _KINDS[kind]
    flag = f"--{kind}-"

    def choose(table: Table, by_content: bool) -> dict[str, int]:
        found, guess = find_columns(table, aliases, given), Guess()
        if by_content:
            guess = _guess(table, found, required, _position_fields(table, found, given, space) is not None)
            found |= guess.sure
        position = _position_fields(table, found, given, space)
        missing = {field: flag + field for field in required if field not in found}
        if position is None:
            others = f"; or see {flag}x, {flag}y and {flag}geometry"
            missing |= {axis: flag + axis + others * (axis == "lon") for axis in ("lat", "lon") if axis not in found}
        if missing or position is None:
            attempt = as_flags({field: guess.likely.get(field) for field in missing}, table, f"{kind}-")
            named = {f"the {field} column": flags for field, flags in missing.items()}
            raise missing_columns(named, table, f". Check the columns, and try adding:\n  {attempt}")
        if guess.sure:
            flags = as_flags(guess.sure, table, f"{kind}-")
            notes.append(f"some columns were chosen by what they hold: {flags}. Give these flags to confirm, or others")
        return {field: found[field] for field in (*required, "name", *position) if field in found}

    # Other sheets, or an archive's other files, are expected here: exactly one must fit.
    choosers = [partial(choose, by_content=by_content) for by_content in (False, True)]
    with open_tables(source, known_headers(aliases, given), choosers, [], encoding) as tables:
        if len(tables) > 1:
            names = [(table.name or "a frame").removeprefix(str(source)).strip("/ []") for table, _ in tables]
            raise RideMatchError(f"{source}: it has several tables of places, {listed(names)}; give one alone")
        [(table, columns)] = tables
        with errors_about(table.name):
            rows = _rows(table, columns)
            found = _locate(table, rows, required[0], space.declared(table.crs), notes)
    names = [name for field in ("id", "name") if field in rows for name in rows[field] if not str(name).isascii()]
    if table.guessed_code_page and names:
        notes.append(code_page_note(table.name, names, "see --encoding"))
    return found


def _guess(table: Table, found: dict[str, int], required: tuple[str, ...], located: bool) -> Guess:
    contents = Contents(table, (at for field, at in found.items() if field not in ("lat", "lon") or located))
    if not located:
        contents.find_points(("",))
    if required[0] not in found:
        contents.find_labels("id" if "id" in required else None, None if "name" in found else "name")
    if "weight" in required and "weight" not in found:
        contents.suggest_number("weight")
    return contents.guess


def _position_fields(table: Table, found: dict[str, int], given: Given, space: Space) -> tuple[str, ...] | None:
    """The user's choice, else a map's own shapes, else x and y if they were given a unit, else lat and lon."""
    preferred = "geometry" if isinstance(table, ShapeTable) else "x" if space.projected else "lat"
    complete = [fields for fields in _POSITIONS if found.keys() >= set(fields)]
    return max(complete, key=lambda fields: (any(map(given.get, fields)), preferred in fields), default=None)


def _rows(table: Table, columns: dict[str, int]) -> pl.DataFrame:
    blocks = []
    for block in table.blocks(columns):
        blocks.append(block)
        if sum(map(len, blocks)) > MAX_ROWS:
            raise RideMatchError(f"it has over {MAX_ROWS:,} rows, the limit for a table of places")
    if not any(map(len, blocks)):
        raise RideMatchError("it has no rows below the header")
    # A line of text alone, such as a note below the table, is no place. Nor is a last row of totals.
    rows = pl.concat(blocks).filter(pl.sum_horizontal(pl.col(list(columns)).is_not_null()) > 1)
    return rows[:-1] if len(rows) and is_total(rows[-1, 0]) else rows


def _locate(table: Table, rows: pl.DataFrame, label: str, space: Space, notes: list[str]) -> _PlaceRows:
    for name in split_ragged(rows)[1][label][:1]:
        raise RideMatchError(
            f"the row of {shortened(name)} has more fields than the header; put quotes around text with separators"
        )
    if "geometry" in rows:
        y, x, areas = centroids(rows["geometry"])
        rows = rows.drop("geometry")
    else:
        y, x, areas = *(rows["lat", "lon"] if "lat" in rows else rows["y", "x"]), np.zeros(len(rows))
        notes += space.review_xy(y, x) if "x" in rows else []
    points = space.points(y, x, table.separator)
    for at in np.flatnonzero(np.isnan(points[:, 0])).tolist():
        if re.search(r"[1-9]", f"{y[at]}{x[at]}"):
            what = "a point" if space.stated else "a point in degrees"
            if not space.stated and np.isfinite([numbers(y)[at], numbers(x)[at]]).all():
                what += f"; {UNIT_ADVICE}"
            written = f"({str(y[at])[:20]}, {str(x[at])[:20]})"
            raise RideMatchError(f"the row of {shortened(rows[label][at])} has {written}, which is not {what}")
    if np.isnan(points[:, 0]).all():
        raise RideMatchError("no row has coordinates")
    space.check_axes(np.nanmedian(points, axis=0))
    return _PlaceRows(table, rows, points, areas)
