import gzip
import json
import warnings
from datetime import datetime, timedelta

import gymnasium as gym
import numpy as np
import pandas as pd
import polars as pl
import pytest

from made_up_trips import HEADER, TRIPS, ZONES, by_pair, csv_text, epoch, sample_trips, written
from ridematch_env import RideMatchError, load_scenario, make_market
from ridematch_env.importing import import_districts, import_trips
from ridematch_env.importing.reading import csv_table, frame_table
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:demand is too thin", "ignore:the times are epoch")

REAL = ROOT.parent / "shared/trips"


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "trips.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return import_trips(tmp_path / "trips.csv", **options)

    return load


@pytest.mark.parametrize("smoothing", [0, 1])
def test_a_known_markets_rates_come_back(load, smoothing):
    true = np.random.default_rng(1).gamma(2, 0.02, (24, 5, 5)) * (1 - np.eye(5))
    true[3] = 0
    result = load(csv_text(sample_trips(true, 40)), smoothing=smoothing, driver_share=0.3)
    seen = true > 0
    scores = (by_pair(result.market) - true)[seen] / np.sqrt(true[seen] / (60 * 40))
    assert np.abs(scores).max() < 4.5
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))
    assert abs(scores.var() - 1) < 4 * np.sqrt(2 / len(scores))
    assert not result.market.rates[3].any()
    assert result.market.rates[:, result.market.roles == 0].sum() / result.market.rates.sum() == pytest.approx(0.3)
    assert result.market.districts.coordinates.tolist() == [list(point) for point in ZONES.values()]


def test_smoothing_helps_thin_data(load):
    true = np.full((24, 5, 5), 0.002) * (1 - np.eye(5))
    raw, smooth = (by_pair(load(csv_text(), smoothing=strength).market) for strength in (0, 1))
    assert np.abs(smooth - true).mean() < np.abs(raw - true).mean()
    assert smooth.sum(axis=(1, 2)) == pytest.approx(raw.sum(axis=(1, 2)))


SAVED_FORMS = {
    "bom": csv_text().encode("utf-8-sig"),
    "utf-16 with tabs": csv_text(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": csv_text().encode("cp1252"),
    "gzip": gzip.compress(csv_text().encode("utf-16")),
    "decimal commas": csv_text(separator=";", number=lambda x: str(x).replace(".", ","), zone="{},0".format),
    "title and blanks": "Trips, March\n\n" + csv_text().replace("\n", "\n,,,\n\n", 40),
    "float ids": csv_text(zone="{}.0".format),
    "quoted": csv_text(company='"Cab, ""blue""\nand white"'),
    "stray quote": csv_text().replace("Café cab", '5" cab', 1),
    "joined files": csv_text(TRIPS[:99]) + csv_text(TRIPS[99:]),
    "reversed": csv_text(TRIPS[::-1]),
    "spaced headers": csv_text(header=[f" {name.replace('_', ' ').title()}" for name in HEADER]),
    "12-hour": csv_text(time=written("%m/%d/%Y %I:%M:%S %p")),
    "day first": csv_text(time=written("%d.%m.%y %H:%M")),
    "month name": csv_text(time=written("%a %d-%b-%Y %I%p")),
    "offset": csv_text(time=written("%Y-%m-%dT%H:%M:%S.%f-05:00")),
    "date apart": csv_text(time=written("%Y-%m-%d,%H:%M"), header=["Date", "Time", *HEADER[1:]]),
    "epoch seconds": csv_text(time=epoch(1)),
    "epoch milliseconds": csv_text(time=epoch(1000)),
    "spreadsheet days": csv_text(time=lambda time: str((time - datetime(1899, 12, 30)) / timedelta(1))),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_files_as_people_save_them(load, form, monkeypatch):
    clean = load(csv_text())
    monkeypatch.setattr(csv_table, "_BLOCK_CHARACTERS", 5_000)
    result = load(SAVED_FORMS[form])
    assert (result.market, result.rows_read, result.dropped) == (clean.market, len(TRIPS), {})


def test_frames_and_parquet(load, tmp_path, monkeypatch):
    clean = load(csv_text()).market
    monkeypatch.setattr(frame_table, "_BLOCK_ROWS", 100)
    frame = pl.read_csv(tmp_path / "trips.csv", try_parse_dates=True)
    frame.write_parquet(tmp_path / "trips.parquet")
    zoned = frame.with_columns(pl.col("pickup_time").dt.replace_time_zone("Etc/GMT+5"))
    from_pandas = pd.read_csv(tmp_path / "trips.csv", parse_dates=["pickup_time"])
    for source in (frame, zoned.lazy(), tmp_path / "trips.parquet", from_pandas, pd.read_csv(tmp_path / "trips.csv")):
        assert import_trips(source, name="trips").market == clean


def test_a_zone_file_locates_the_ids(load, tmp_path):
    rows = [f"{zone}.0;Zoné {zone};{lat};{lon}".replace(".", ",") for zone, (lat, lon) in ZONES.items()]
    (tmp_path / "zones.csv").write_text("\n".join(["Zones", "LocationID;zone;Lat;Lon", *rows]), encoding="cp1252")
    bare = csv_text(header=["tpep_pickup_datetime", "x", "PULocationID", "DOLocationID", *"abcd"])
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        market = load(bare, zones=tmp_path / "zones.csv").market
    assert market.fingerprint == load(csv_text()).market.fingerprint
    assert market.districts.names[0] == "Zoné 6"
    with pytest.raises(RideMatchError, match="--zones"):
        load(bare)


def test_coordinates_are_clustered_reproducibly(load):
    rng = np.random.default_rng(0)
    header = ["started_at", "x", "start_station_id", "end_station_id", "start_lat", "start_lng", "end_lat", "end_lng"]
    lines = csv_text(header=header, number=lambda x: f"{x + rng.normal(0, 0.001):.5f}").splitlines(keepends=True)
    lines.append("2024-03-11 08:00:00,far,1,2,41.9,-87.6,10.0,-80.0\n")
    result = load("".join(lines), districts=5)
    assert result.market == load("".join(lines[:1] + lines[:0:-1]), districts=5).market
    assert result.dropped == {"outside the chosen districts": 1}
    np.testing.assert_allclose(sorted(result.market.districts.coordinates.tolist()), sorted(ZONES.values()), atol=5e-4)


def test_dropped_rows_add_up_and_stray_dates_do_not_dilute(load):
    strays = [(datetime(2009, 1, 1), 6, 7), (datetime(2024, 3, 9, 23, 58), 6, 7), (datetime(2088, 1, 1), 7, 8)]
    odd = ["soon,x,6,7,,,,", "2024-03-11 08:00,x,6,,,,,", "2024-03-11 08:00,x,6,99,,,0,0", "2024-03-11 08:00,x,6,6,,,,"]
    odd += ["2024-03-11 08:00,x,6,9,,,41.5,-87.5", "2024-03-11 08:00,a,b,6,7,1,2,3,4"]
    result = load(csv_text(TRIPS + strays) + "\n".join(odd), districts=5)
    assert result.dropped == {
        "more fields than the header": 1,
        "no readable time": 1,
        "no location": 2,
        "same district at both ends": 1,
        "outside the chosen districts": 1,
        "stray date": 3,
    }
    assert (result.rows_read, result.rows_used, result.days) == (len(TRIPS) + 9, len(TRIPS), 6)
    assert result.market == load(csv_text()).market


def test_days_covered(load):
    noon_to_noon = [trip for trip in TRIPS if datetime(2024, 3, 10, 12) <= trip[0] < datetime(2024, 3, 12, 12)]
    assert load(csv_text(noon_to_noon)).days == 2
    weekly_sample = [(time + timedelta(7 * (time.day - 10) - (time.day - 10)), a, b) for time, a, b in TRIPS]
    assert load(csv_text(weekly_sample)).days == 6
    thin = [(datetime(2024, 1, 1, 9) + timedelta(3 * day), 6, 7) for day in range(100)]
    assert load(csv_text([*thin, (datetime(1999, 1, 1), 6, 7)])).days == 298


def test_day_or_month_first_is_asked_only_when_it_matters(load):
    early = [(time - timedelta(8), a, b) for time, a, b in TRIPS]
    assert load(csv_text(early, time=written("%d/%m/%Y %H:%M"))).market == load(csv_text(early)).market
    thin = csv_text(early[::12], time=written("%d/%m/%Y %H:%M"))
    with pytest.raises(RideMatchError, match="--day-first or --month-first"):
        load(thin)
    assert load(thin, day_first=True).market == load(csv_text(early[::12])).market


def test_swapped_coordinates(load):
    swapped = csv_text(header=[*HEADER[:4], "origin_lon", "origin_lat", "destination_lon", "destination_lat"])
    with pytest.raises(RideMatchError, match=r"look swapped.*--swap-lat-lon"):
        load(swapped)
    assert load(swapped, swap_lat_lon=True).market == load(csv_text()).market
    with pytest.raises(RideMatchError, match="swapped at one end"):
        load(csv_text(header=[*HEADER[:6], "destination_lon", "destination_lat"]))


def test_time_zones(load):
    for offset, hours in (("Z", 5), ("+05:30", 10.5)):
        text = csv_text(
            time=lambda time, hours=hours, offset=offset: (time + timedelta(hours=hours)).isoformat() + offset
        )
        assert load(text, timezone="Etc/GMT+5").market == load(csv_text()).market
    with pytest.raises(RideMatchError, match=r"UTC\+05:30.*--timezone"):
        load(text)


def test_thin_demand_warns_until_it_is_scaled(load):
    with pytest.warns(UserWarning, match="too thin.*--travelers-per-day"):
        load(csv_text())
    with warnings.catch_warnings(action="error"):
        assert 60 * load(csv_text(), travelers_per_day=20_000).market.rates.sum() == pytest.approx(20_000)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", (), "the file is empty"),
        (csv_text([]), (), "it has no trips"),
        (csv_text(time=epoch(1), header=["when", *HEADER[1:]]), (), "cannot find the start time; name it with --time"),
        (csv_text(), ("--time", "pickup_tim"), "Did you mean 'pickup_time'"),
        (csv_text(), ("--time", "company"), "start times cannot be read"),
        (csv_text(time=written("%Y-%m-%d")), (), "no time of day"),
        (csv_text(header=[HEADER[0], *HEADER[:1], *HEADER[2:]]), (), "two columns are named"),
        (csv_text(), ("--districts", 500), "over the limit of 60"),
        (csv_text(), ("--driver-share", 1), "driver_share must be between"),
        (csv_text(), ("--picture", "city.doc"), "unknown picture format"),
        (csv_text([(time, 6, 6) for time, *_ in TRIPS]), (), "no trip is left"),
        (gzip.compress(csv_text().encode())[:-30], (), "cannot be read"),
        (b"PAR1 and then nothing", (), "cannot be read"),
    ],
    ids=range(13),
)
def test_a_failed_import_says_why_and_keeps_the_old_output(cli, tmp_path, content, flags, message):
    (tmp_path / "trips.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (tmp_path / "city.json").write_text("old")
    status, _, err = cli("import-trips", tmp_path / "trips.csv", "--out", tmp_path / "city.json", *flags)
    assert (status, (tmp_path / "city.json").read_text()) == (2, "old")
    assert message in err


def test_an_imported_city_works_wherever_a_built_in_does(cli, tmp_path):
    daytime = [trip for trip in TRIPS if trip[0].hour > 5]
    (tmp_path / "trips.csv").write_text(csv_text(daytime, header=["When", *HEADER[1:]]), encoding="utf-8")
    city, flags = (
        tmp_path / "city.json",
        ("--time", "when", "--travelers-per-day", 5_000, "--picture", tmp_path / "city.png"),
    )
    summary = json.loads(cli("import-trips", tmp_path / "trips.csv", "--out", city, "--json", *flags)[1])
    assert (summary["rows_used"], summary["districts"], summary["types"]) == (len(daytime), 5, 40)
    assert (tmp_path / "city.png").read_bytes().startswith(b"\x89PNG")
    env = gym.make("RideMatch-v0", scenario=str(city), zeta=2, render_mode="rgb_array")
    assert env.reset(seed=0)[1]["dt"] > 360
    assert env.render().std() > 0
    evaluated = json.loads(cli("evaluate", city, "--json")[1])
    assert (
        max(result["reward_rate"] for result in evaluated["results"])
        < json.loads(cli("solve", city, "--json")[1])["bound"]
    )
    assert cli("benchmark", "--scenario", city, "--quick", "--out", tmp_path / "results", "--workers", 1)[0] == 0
    assert cli("verify", tmp_path / "results/custom-quick/city/bi.json")[0] == 0


def test_districts_with_weights_rebuild_melbourne(cli, tmp_path):
    melbourne, table = make_market("melbourne"), ROOT / "ridematch_env/scenarios/data/melbourne_districts.csv"
    demand = {"travelers_per_day": 60 * melbourne.rates.sum(), "hourly": melbourne.rates.sum(axis=1)}
    market = import_districts(table, **demand)
    assert market.num_matches == 6776 // 4
    np.testing.assert_allclose(by_pair(market), by_pair(melbourne))
    assert import_districts(pl.read_csv(table).to_dicts(), **demand).fingerprint == market.fingerprint
    assert cli("import-districts", table, "--out", tmp_path / "flat.json", "--travelers-per-day", 144_000)[0] == 0
    assert load_scenario(tmp_path / "flat.json").rates.sum() == pytest.approx(100)


@pytest.mark.skipif(not REAL.is_dir(), reason="the real trip files are not beside the checkout")
@pytest.mark.parametrize(
    ("arguments", "rows", "unlocated"),
    [
        ((REAL / "chicago_taxi_tfx_sample.csv",), 15_002, 15_002 - 14_495),
        ((REAL / "green_tripdata_2025-11.parquet", "--zones", REAL / "nyc_taxi_zone_centroids.csv"), 46_912, 659),
    ],
)
def test_real_files(cli, tmp_path, arguments, rows, unlocated):
    summary = json.loads(cli("import-trips", *arguments, "--out", tmp_path / "city.json", "--json")[1])
    assert summary["rows_read"] == summary["rows_used"] + sum(summary["dropped"].values()) == rows
    assert (summary["dropped"]["no location"], summary["districts"]) == (unlocated, 20)
    assert cli("evaluate", tmp_path / "city.json")[0] == 0
