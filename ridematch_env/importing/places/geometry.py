"""The centres of outlines, and the ends of polylines."""

import re

import numpy as np
import polars as pl

from ridematch_env.errors import RideMatchError, import_extra
from ridematch_env.importing.reading.cell_values import shortened

_MAX_COLLECTIONS = 100  # GEOS reads nested ones by recursion, with no limit of its own
_NUMBER = r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)"
_END_CHARACTERS = 200


def centroids(shapes: pl.Series) -> tuple[pl.Series, pl.Series, np.ndarray]:
    """The y, x and area of shapes in WKT or WKB. An absent or empty shape has NaN."""
    shapely = import_extra("shapely", "trips")
    if shapes.dtype == pl.Binary:
        nested = shapes.bin.encode("hex").str.count_matches("0107000000|0000000007")
        parsed = shapely.from_wkb(shapes.set(nested.fill_null(0) > _MAX_COLLECTIONS, None).to_list(), "ignore")
    else:
        shapes = shapes.cast(pl.String).str.replace(r"(?i)^srid=\d+;", "")
        nested = shapes.str.count_matches("(?i)collection")
        parsed = shapely.from_wkt(shapes.set(nested.fill_null(0) > _MAX_COLLECTIONS, None).to_list(), "ignore")
    for shape in shapes.filter(pl.Series(shapely.is_missing(parsed))).drop_nulls():
        if re.search(r"\d", str(shape)):
            raise RideMatchError(f"the geometry {shortened(shape)} is not well-formed WKT, or is cut short")
    x, y = shapely.bounds(shapely.centroid(parsed))[:, :2].T
    return pl.Series(y), pl.Series(x), np.nan_to_num(shapely.area(parsed))


def polyline_ends(lines: pl.Series) -> dict[str, pl.Series]:
    """The first and last points of "[[x, y], …]" or "LINESTRING (x y, …)", as a trip's four coordinates."""
    if lines.dtype.is_nested():
        points = lines.cast(pl.List(pl.List(pl.Float64)))
        ends = {"origin": points.list.first(), "destination": points.list.last()}
        return {
            f"{end}_{axis}": point.list.get(at, null_on_oob=True)
            for end, point in ends.items()
            for at, axis in enumerate(("lon", "lat"))
        }
    text, columns = lines.cast(pl.String), {}
    pair = rf"\s*{_NUMBER}(?:\s*,\s*|\s+){_NUMBER}"
    for end, part, pattern in (
        ("origin", text.str.head(_END_CHARACTERS), rf"[\[(]{pair}"),
        # A last point with no closing bracket was cut short, as a spreadsheet cuts long cells.
        (
            "destination",
            text.str.tail(_END_CHARACTERS),
            rf"(?:[\[(]{pair}[^\[(]*\]|,\s*{_NUMBER}\s+{_NUMBER}[^,]*\))\s*$",
        ),
    ):
        groups = part.str.extract_groups(pattern).struct.unnest().get_columns()
        for axis, (first, *other) in (("lon", groups[::2]), ("lat", groups[1::2])):
            columns[f"{end}_{axis}"] = first.fill_null(other[0]) if other else first
    return columns
