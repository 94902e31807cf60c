"""GeoJSON and shapefiles as tables."""

import io
import logging
import re
from collections.abc import Callable
from typing import IO, Any

import polars as pl

from ridematch_env._files import parse_json
from ridematch_env.errors import RideMatchError, import_extra
from ridematch_env.importing.reading.archives import Source, reading
from ridematch_env.importing.reading.base import WrongTable
from ridematch_env.importing.reading.frame_table import FrameTable
from ridematch_env.importing.reading.text_lines import choose_encoding

GEOMETRY = "geometry"
MAX_BYTES = 100_000_000

_MAX_CELLS = 20_000_000


class ShapeTable(FrameTable):
    """Each feature's attributes as text, and its geometry as WKT."""

    def __init__(self, attributes: list[dict[str, Any]], shapes: list[Any], crs: str | None) -> None:
        shapely = import_extra("shapely", "trips")
        names = dict.fromkeys(name for row in attributes for name in row)
        if len(names) * len(shapes) > _MAX_CELLS:
            raise RideMatchError(f"its features have over {_MAX_CELLS:,} attributes in all, the limit")
        columns = {name: [None if row.get(name) is None else str(row[name]) for row in attributes] for name in names}
        columns[GEOMETRY] = []
        for number, shape in enumerate(shapes, 1):
            try:
                columns[GEOMETRY].append(shapely.geometry.shape(shape).wkt if shape else None)
            except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError):
                raise RideMatchError(f"the geometry of feature {number:,} cannot be read") from None
        super().__init__(pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)))
        self.crs = crs


def read_geojson(source: Source, encoding: str | None) -> ShapeTable:
    raw = _whole(source.open)
    with reading():
        chosen = choose_encoding(raw, encoding)
    document = parse_json(raw, chosen)
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise WrongTable("this is JSON, but not a GeoJSON FeatureCollection; give one of those, or a CSV")
    try:
        crs = (document.get("crs") or {}).get("properties", {}).get("name")  # older files name their projection
        attributes = [
            ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for feature in features
        ]
    except (AttributeError, TypeError):
        raise RideMatchError("its crs, or a feature's properties, is not a JSON object") from None
    table = ShapeTable(attributes, [feature.get("geometry") for feature in features], crs and str(crs))
    table.guessed_code_page = chosen == "cp1252" and not encoding
    return table


def read_shapefile(source: Source, encoding: str | None) -> ShapeTable:
    """The .shp has the shapes, the .dbf their attributes, the .prj their projection and the .cpg the encoding."""
    shapefile = import_extra("shapefile", "trips")
    if ".dbf" not in source.companions:
        raise RideMatchError("the zone ids are missing: a shapefile keeps them in a .dbf file, and none lies beside it")
    crs, declared = (
        _whole(source.companions[suffix]).decode("utf-8-sig", "replace").strip() if suffix in source.companions else ""
        for suffix in (".prj", ".cpg")
    )
    outlines, records = _whole(source.open), _whole(source.companions[".dbf"])
    logging.getLogger("shapefile").setLevel(logging.ERROR)  # it remarks on the direction of rings
    try:
        reader = shapefile.Reader(shp=io.BytesIO(outlines), dbf=io.BytesIO(records), encoding="latin-1")
        shapes = [shape.__geo_interface__ if shape.points else None for shape in reader.iterShapes()]
        rows = [reader.record(at) for at in range(reader.numRecords)]  # None where one is marked as deleted
        shapes = [shape for shape, row in zip(shapes, rows, strict=True) if row is not None]
        attributes = [row.as_dict() for row in rows if row is not None]
    except Exception as error:  # a damaged shapefile fails in many ways
        raise RideMatchError(f"cannot be read as a shapefile: {str(error)[:200]}") from None

    texts = "\n".join(value for row in attributes for value in row.values() if isinstance(value, str))
    given = encoding or re.sub(r"(?i)^(ansi |oem )?(\d{3,4})$", r"cp\2", re.sub(r"^8859-?", "iso8859-", declared))
    with reading():
        chosen = choose_encoding(texts.encode("latin-1"), None if given.lower() in ("", "system") else given)

    def decoded(value: Any) -> Any:
        return value.encode("latin-1").decode(chosen, "replace") if isinstance(value, str) else value

    table = ShapeTable([dict(map(decoded, item) for item in row.items()) for row in attributes], shapes, crs or None)  # type: ignore[misc]
    table.guessed_code_page = chosen == "cp1252" and given.lower() in ("", "system")
    return table


def _whole(opener: Callable[[], IO[bytes]]) -> bytes:
    with reading(), opener() as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise RideMatchError(f"it is over the limit of {MAX_BYTES / 1e6:g} MB for GeoJSON or a shapefile")
    return raw
