"""Which columns of the trips, and which of the zone table, name the same places."""

import json
import shlex

import numpy as np
import polars as pl
import pytest

from made_up_trips import ZONE_TABLE, ZONES, noted, poisson_trips
from ridematch_env import RideMatchError
from support import ROOT

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

TRIPS = poisson_trips(np.full((3, 24), 4))
NAMES = ["Satama", "Mylly", "Kumpu", "Silta", "Asema"]
IN_ENGLISH = [*NAMES[:4], "Station"]
POINTS = {axis: ZONE_TABLE[axis] for axis in ("lat", "lon")}
ORIGIN, DESTINATION = pl.col("origin"), pl.col("destination")


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Gives the summary (None if the import was refused), and standard error."""
    monkeypatch.chdir(ROOT / "tests/inputs/exports")

    def run(arguments):
        status, out, err = cli("import-trips", *shlex.split(arguments), "--out", tmp_path / "city.json", "--json")
        return None if status else json.loads(out), err

    return run


def suggested(error):
    """The arguments of the command that an error ends with."""
    return error.splitlines()[-1].strip().removeprefix("ridematch import-trips").removesuffix("--out city.json")


def named(end):
    return end.replace_strict(list(ZONES), NAMES)


def trips_between_points(result):
    """A day's trips, by the latitudes of their ends."""
    market, trips = result.market, {}
    for ends, rate in zip(market.districts.coordinates[market.trips, 0].tolist(), market.rates.sum(0), strict=True):
        trips[tuple(ends)] = trips.get(tuple(ends), 0) + 60 * rate
    return trips


def assert_all_placed(trips, zones, **options):
    result, notes = noted(trips, zones, smoothing=0, **options)
    counts = TRIPS.group_by("origin", "destination").len().rows()
    assert trips_between_points(result) == pytest.approx({(ZONES[a][0], ZONES[b][0]): n / 3 for a, b, n in counts})
    return notes


@pytest.mark.parametrize("flags", ["", "--zone-id ID"])
def test_station_ids_that_place_more_than_the_names(run, flags):
    summary, _ = run(f"ids_and_names.csv --zones stations_three_names.csv {flags}")
    assert (summary["rows_used"], summary["districts"]) == (60, 6)
    assert summary["columns"]["origin_zone"] == "Departure station id"
    assert summary["columns"]["destination_zone"] == "Return station id"


def test_station_ids_with_no_table_ask_for_one(run):
    err = run("ids_and_names.csv")[1]
    assert "they have ids but no coordinates" in err
    assert "-lat" not in err
    assert '--origin-zone "Departure station id" --destination-zone "Return station id"' in err
    assert run(suggested(err).replace("ZONES", "stations_three_names.csv"))[0]["rows_used"] == 60


def test_a_table_of_codes_needs_only_its_counts_named(run):
    err = run("od_codes.csv --zones zones_code_and_name.geojson")[1]
    assert "which column counts the trips" in err
    assert "--time" not in err
    assert run(suggested(err))[0]["trips_used"] == 666


def test_a_maps_ids_are_those_that_the_trips_use(run):
    summary, err = run("flows.csv --zones zones_tile_id.geojson")
    assert summary["trips_used"] == 340
    assert "--zone-id tile_id" in err


@pytest.mark.parametrize(
    "columns",
    [
        {"start_station_name": named(ORIGIN), "end_station_name": named(DESTINATION), "a": DESTINATION, "b": ORIGIN},
        {"origin": named(ORIGIN), "mistä": ORIGIN, "drop point": named(DESTINATION), "mihin": DESTINATION},
        {"start_station_id": ORIGIN, "palautusasema": DESTINATION},
    ],
    ids=["names known", "one name known", "one station known"],
)
def test_the_ends_that_place_the_most_trips(columns):
    assert_all_placed(TRIPS.select("time", **columns), ZONE_TABLE | {"name": IN_ENGLISH})


def test_numbers_that_only_look_like_ids_do_not_replace_the_ends():
    zones = {name: values[:4] for name, values in ZONE_TABLE.items()}
    trips = TRIPS.with_columns(
        pickup_seats=pl.int_range(pl.len()) % 3 + 6, dropoff_seats=pl.int_range(pl.len()) % 2 + 7
    )
    assert noted(trips, zones)[0] == noted(TRIPS, zones)[0]


@pytest.mark.parametrize(
    ("labels", "header"),
    [
        ({"Name": NAMES, "AreaRef": list(ZONES)}, "AreaRef"),
        ({"id": [7, 8, 9, 10, 11], "code": list(ZONES)}, "code"),
        ({"people": [900, 937, 974, 20, 6], "code": list(ZONES)}, "code"),
    ],
)
def test_the_column_of_ids_that_places_the_most_trips(labels, header):
    assert f"--zone-id {header}." in assert_all_placed(TRIPS, labels | POINTS)


def test_names_in_the_tables_other_language():
    trips = TRIPS.with_columns(named(ORIGIN), named(DESTINATION))
    assert "--zone-id Nimi." in assert_all_placed(trips, ZONE_TABLE | {"Nimi": NAMES, "Name": IN_ENGLISH})


def test_a_column_of_ids_is_not_replaced_by_chance():
    lacks_one = ZONE_TABLE | {"id": [6, 7, 8, 28, 99]}
    assert noted(TRIPS, lacks_one | {"docks": list(ZONES)[::-1]})[0] == noted(TRIPS, lacks_one)[0]
    with pytest.raises(RideMatchError, match="none of the trips' zone ids"):
        noted(TRIPS, {"id": NAMES, "OBJECTID": list(ZONES)} | POINTS)
    with pytest.raises(RideMatchError, match="none of the trips' zone ids"):
        noted(TRIPS, {"id": NAMES, "code": list(ZONES)} | POINTS, zone_columns={"id": "id"})


@pytest.mark.parametrize("ids", [(list(ZONES), list(ZONES)[::-1]), (range(50, 55), range(60, 65))], ids=["two", "none"])
def test_ids_that_the_trips_cannot_settle_are_asked_for(ids):
    with pytest.raises(RideMatchError, match="--zone-id"):
        noted(TRIPS, {"old": list(ids[0]), "new": list(ids[1])} | POINTS)


def test_a_column_of_weekdays_proves_that_months_are_folded(run):
    err = run('month_day_and_weekday.csv --date "Pickup - Day of Month"')[1]
    assert "several months are folded together, as 'Pickup - Weekday (Mo = 1)' shows" in err
    assert "at least 62 days, and demand is at least 2 times too high" in err  # February's weekdays are March's


def test_a_fraction_of_a_traveler_a_day_is_not_called_none(run, cli, tmp_path):
    _, out, err = cli("import-trips", "sparse.csv", "--out", tmp_path / "city.json")
    assert " 0.26 travelers a day" in out
    assert " 0.26 travelers a day" in err
