"""Every way of writing where the zones lie gives the same city."""

import io
import json

import numpy as np
import polars as pl
import pyproj
import pytest
import shapefile
import shapely

from made_up_trips import START, TRIPS, ZONE_TABLE, ZONES, bare_trips, csv_text, tntp, zipped
from ridematch_env import RideMatchError
from ridematch_env.importing import import_districts, import_trips

pytestmark = pytest.mark.filterwarnings("ignore:demand is too thin")


TO_FEET = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:3435", always_xy=True)  # Illinois East
FEET = {zone: TO_FEET.transform(lon, lat) for zone, (lat, lon) in ZONES.items()}


def outline(zone):
    """A triangle whose centroid, unlike the mean of its closed ring's points, is the zone's point."""
    return shapely.Polygon(np.add(FEET[zone], [(-900, -300), (0, 600), (900, -300)]))


def shapefile_parts(encoding="utf-8"):
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding=encoding) as writer:
        writer.field("OBJECTID", "N")
        writer.field("zone", "C")
        writer.field("LocationID", "N")
        for number, zone in enumerate(ZONES):
            writer.shape(outline(zone))
            writer.record(number, f"Район {zone}", zone)
    projection = pyproj.CRS("EPSG:3435").to_wkt("WKT1_ESRI").encode()
    return {f"zones.{suffix}": part.getvalue() for suffix, part in parts.items()} | {"zones.prj": projection}


def test_zones_in_their_own_projection(city, save):
    parts = shapefile_parts()
    loose, *_ = [save(content, name) for name, content in parts.items()]
    features = [
        {"id": zone, "properties": {"name": f"Район {zone}"}, "geometry": outline(zone).__geo_interface__}
        for zone in ZONES
    ]
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3435"}}
    detailed = "".join(f'{zone},Район {zone},"{outline(zone).segmentize(0.7).wkt}"\n' for zone in ZONES)
    expected = city(bare_trips(), zones=ZONE_TABLE | {"name": [f"Район {zone}" for zone in ZONES]})
    for zones, options in (
        (loose, {}),
        (save(zipped({f"map/{name}": content for name, content in parts.items()}), "a.zip"), {}),
        (save(zipped(shapefile_parts("cp1251") | {"zones.cpg": "1251"}), "b.zip"), {}),
        (save(json.dumps({"type": "FeatureCollection", "crs": named, "features": features}), "c.geojson"), {}),
        (save("id,name,the_geom\n" + detailed, "d.csv"), {"crs": "EPSG:3435"}),
    ):
        assert city(bare_trips(), zones=zones, **options) == expected
    del parts["zones.prj"]
    with pytest.raises(RideMatchError, match=r"not a point in degrees.*--crs"):
        city(bare_trips(), zones=save(zipped(parts), "e.zip"))
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        city(bare_trips(), zones=save(zipped(shapefile_parts("cp1251")), "f.zip"))
    with pytest.raises(RideMatchError, match="cannot be read as a shapefile"):
        city(bare_trips(), zones=save(zipped(parts | {"zones.shp": parts["zones.shp"][:150]}), "g.zip"))


def test_parts_of_a_zone_count_by_their_area():
    boxes = [shapely.box(0, 0, 3, 1), shapely.box(9, 0, 10, 1), shapely.box(0, 5, 1, 6)]
    zones = {"id": [6, 6, 7], "geometry": [box.wkb for box in boxes]}
    trips = bare_trips([trip for trip in TRIPS if set(trip[1:]) == {6, 7}])
    districts = import_trips(trips, zones=zones, coordinate_unit="km").market.districts
    assert districts.coordinates.tolist() == [[(3 * 1.5 + 9.5) / 4, 0.5], [0.5, 5.5]]


@pytest.mark.parametrize(
    "shape",
    ["POLYGON ((0 0, 1 0, 1", "GEOMETRYCOLLECTION (" * 50_000 + "POINT (1 1)" + ")" * 50_000],
    ids=["cut", "deep"],
)
def test_bad_outlines_are_refused(city, shape):
    with pytest.raises(RideMatchError, match="not well-formed WKT"):
        city(bare_trips(), zones={"id": [6, 7], "wkt": ["POINT (1 2)", shape]})


def test_planar_coordinates(city, save):
    trips = bare_trips()
    points = {
        f"{end}_{axis}": [FEET[zone][at] for zone in trips[end]]
        for end in ("origin", "destination")
        for at, axis in enumerate("xy")
    }
    on_globe = city(csv_text()).districts
    assert city(trips | points, crs="EPSG:3435").districts == on_globe
    nodes = save("Node\tX\tY\t;\n" + "".join(f"{zone}  {x}\t{y};\n" for zone, (x, y) in FEET.items()), "a_node.tntp")
    table = {
        "name": list(FEET),
        "x": [x for x, _ in FEET.values()],
        "y": [y for _, y in FEET.values()],
        "weight": [1] * 5,
    }
    for market in (
        city(trips | points, coordinate_unit="ft"),
        city(tntp(), zones=nodes, coordinate_unit="ft"),
        import_districts(table, travelers_per_day=1e4, coordinate_unit="ft"),
    ):
        assert not market.districts.geographic
        np.testing.assert_allclose(market.districts.coordinates, 0.0003048 * np.array(list(FEET.values())), atol=1e-4)
        np.testing.assert_allclose(market.districts.distances(), on_globe.distances(), rtol=0.005)
    grid = {name: np.divide(values, 5280) % 10 for name, values in points.items()}  # small enough to pass for degrees
    for source in (points, grid):
        with pytest.raises(RideMatchError, match="need a unit: give --coordinate-unit"):
            city({"time": trips["time"]} | source)
    with pytest.raises(RideMatchError, match="unknown coordinate system"):
        city(trips | points, crs="EPSG:0")


def test_polylines_in_other_forms(city):
    clean = city(csv_text(), cluster=True)
    lines = [[ZONES[a][::-1], *[(-87.6, 41.9)] * 30, ZONES[b][::-1]] for _, a, b in TRIPS]
    for column in (
        [json.dumps([[*point, 5] for point in line]) for line in lines],
        [shapely.LineString(line).wkt for line in lines],
        [[list(point) for point in line] for line in lines],
    ):
        assert city({"timestamp": bare_trips()["time"], "POLYLINE": column}) == clean
    column = ["[]", json.dumps(lines[1])[:-25], *map(json.dumps, lines[2:])]
    assert import_trips({"time": bare_trips()["time"], "polyline": column}).dropped == {"no location": 2}
    with pytest.raises(RideMatchError, match="is not a list of"):
        city({"time": [START], "polyline": ["_p~iF~ps|U_ulLnnqC"]})


def test_a_table_of_road_nodes_is_clustered_on_request():
    rng = np.random.default_rng(0)
    points = np.repeat(list(ZONES.values()), 100, axis=0) + rng.normal(0, 0.001, (500, 2))
    nodes = {"node_index": range(500), "lat": points[:, 0], "lon": points[:, 1]}
    first = {zone: 100 * at for at, zone in enumerate(ZONES)}
    rows = [
        ((when - START).total_seconds(), first[a] + rng.integers(100), first[b] + rng.integers(100))
        for when, a, b in TRIPS
    ]
    requests = pl.DataFrame(rows, ["rq_time", "start", "end"], orient="row")
    with pytest.warns(UserWarning, match="most trips were dropped.*--cluster"):
        import_trips(requests, zones=nodes, time_unit="seconds")
    result = import_trips(requests, zones=nodes, time_unit="seconds", cluster=True, districts=5)
    assert result.rows_used == len(TRIPS)
    np.testing.assert_allclose(sorted(result.market.districts.coordinates.tolist()), sorted(ZONES.values()), atol=5e-4)


def test_grouped_thousands_in_planar_coordinates(city, save):
    plain, grouped = (
        save("id,x,y\n" + "".join(f'{zone},"{x / 9:{form}}","{y / 9:{form}}"\n' for zone, (x, y) in FEET.items()), name)
        for form, name in ((".0f", "a.csv"), (",.0f", "b.csv"))
    )
    with grouped.open("a") as file:
        file.write("Total,9,9\n")
    first, second = (city(bare_trips(), zones=zones, coordinate_unit="m") for zones in (plain, grouped))
    assert first == second
