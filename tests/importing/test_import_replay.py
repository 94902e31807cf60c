"""Days that are held out of an import."""

import json
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from made_up_trips import TRIPS, ZONE_TABLE, ZONES, bare_trips, csv_text, epoch, since_start, written
from ridematch_env import RideMatchError, evaluate, load_scenario, make_market
from ridematch_env.importing import import_trips
from ridematch_env.scenarios import Districts, load_replay, market_from_districts
from support import standard_error

pytestmark = pytest.mark.filterwarnings("ignore:demand is too thin", "ignore:the times are epoch")

CUT = datetime(2024, 3, 14)
EARLIER, LATER = [trip for trip in TRIPS if trip[0] < CUT], sorted(trip for trip in TRIPS if trip[0] >= CUT)


def imported(trips, **options):
    return import_trips(bare_trips(trips), zones=ZONE_TABLE, **options)


def trips_of(replay):
    ids, midnights = list(ZONES), replay.dates.astype("datetime64[s]")[replay.days].tolist()
    rows = zip(midnights, replay.minutes, replay.trips, strict=True)
    return [(day + timedelta(seconds=round(60 * minutes)), ids[a], ids[b]) for day, minutes, (a, b) in rows]


@pytest.mark.filterwarnings("ignore:most trips were dropped")
def test_held_out_days_are_stored_and_leave_no_trace_in_the_city():
    result = imported(TRIPS, hold_out=2)
    assert result.market == imported(EARLIER).market
    assert trips_of(result.replay) == LATER
    assert (result.days, result.rows_used, result.dropped) == (4, len(EARLIER), {"held out": len(LATER)})
    assert result.replay.travelers_per_day == pytest.approx(len(EARLIER) / 4)
    rush = [(CUT + timedelta(minutes=minute), 6, 7) for minute in range(0, 1440, 5)]
    assert imported(TRIPS + rush, hold_out=2, districts=2).market == imported(EARLIER, districts=2).market


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (written("%m/%d/%Y %I:%M:%S %p"), {}),
        (epoch(1000), {}),
        (lambda time: f"{time + timedelta(hours=10.5)}+05:30", {"timezone": "Etc/GMT+5"}),
        (lambda time: str((time - datetime(1899, 12, 30)) / timedelta(1)), {}),
        (since_start(60), {"time_unit": "minutes"}),
    ],
)
def test_exact_times_survive_every_way_of_writing_them(tmp_path, time, options):
    (tmp_path / "trips.csv").write_text(csv_text(time=time), encoding="utf-8")
    replay, clean = (
        import_trips(tmp_path / "trips.csv", hold_out=2, **options).replay,
        imported(TRIPS, hold_out=2).replay,
    )
    assert (replay.minutes.tolist(), replay.days.tolist()) == (clean.minutes.tolist(), clean.days.tolist())


@pytest.mark.parametrize(("step", "minutes"), [("1s", 1 / 60), ("1m", 1), ("15m", 15), ("1h", 60)])
def test_the_step_of_rounded_times_is_found(step, minutes):
    counted = (
        pl.DataFrame(bare_trips()).group_by(pl.col("time").dt.truncate(step), "origin", "destination").len("trips")
    )
    replay = import_trips(counted, zones=ZONE_TABLE, columns={"count": "trips"}, hold_out=2).replay
    assert (replay.step_minutes, replay.num_trips) == (minutes, len(LATER))


def test_a_partial_last_day_and_stray_dates_are_not_held_out():
    morning = [trip for trip in TRIPS if trip[0] < datetime(2024, 3, 15, 9)]
    result = imported([*morning, (datetime(2088, 1, 1), 6, 7)], hold_out=1)
    assert result.market == imported(EARLIER).market
    assert trips_of(result.replay) == [trip for trip in LATER if trip[0].day == 14]
    assert list(result.dropped) == ["stray date", "held out", "after the last whole day"]


def test_what_cannot_be_held_out():
    for source, days, message in (
        (bare_trips(), 6, "leaves no whole day for the rates: the file has 6"),
        (bare_trips() | {"trips": [0.5] * len(TRIPS)}, 2, "needs whole trips"),
        ({"origin": [6], "destination": [7], "trips": [50]}, 1, "needs trips with a time of day"),
        (bare_trips(), -1, "at least 0"),
    ):
        with pytest.raises(RideMatchError, match=message):
            import_trips(source, zones=ZONE_TABLE, hold_out=days)
    with pytest.warns(UserWarning, match="the replay cannot run at this volume"):
        imported(TRIPS, hold_out=2, travelers_per_day=5_000)


def test_the_command_writes_both_files_or_neither(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trips.csv").write_text(csv_text(), encoding="utf-8")
    (tmp_path / "folder").mkdir()
    command = ("import-trips", "trips.csv", "--out", "city.json", "--replay", "days.npz")
    summary = json.loads(cli(*command, "--hold-out", 2, "--json")[1])
    assert summary["replay"] == {"trips": len(LATER), "days": 2, "first": "2024-03-14", "last": "2024-03-15"}
    assert load_replay("days.npz").samples(load_scenario("city.json")) == 2
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    for flags, message in (
        ((), "--replay needs --hold-out"),
        (("--hold-out", 3, "--out", "folder"), "is a folder"),
        (("--hold-out", 3, "--replay", "folder"), "is a folder"),
        (("--hold-out", 3, "--replay", "trips.csv"), "would overwrite the input"),
        (("--hold-out", 3, "--replay", "city.json"), "would overwrite --out"),
    ):
        status, _, err = cli(*command, *flags)
        assert (status, message in err) == (2, True)
        assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before


@pytest.fixture(scope="module")
def known_city():
    """A market with a morning and an evening peak, and an import of 70 days of its trips, rounded to 15 minutes."""
    hourly = 1 + 4 * np.isin(np.arange(24), (7, 8, 17))
    demand = hourly[:, None, None] * np.random.default_rng(2).gamma(2, 0.12, (5, 5)) * (1 - np.eye(5))
    places = Districts(tuple(map(str, ZONES)), np.array(list(ZONES.values())))
    known = market_from_districts("known", places, demand, driver_share=0.4, period_minutes=60)
    counts = np.random.default_rng(0).poisson(15 * np.tile(demand.repeat(4, axis=0), (70, 1, 1)))
    quarters, *ends = np.argwhere(counts).repeat(counts[counts > 0], axis=0).T
    origins, destinations = np.array(list(ZONES))[np.array(ends)]
    times = np.datetime64("2024-03-10", "ms") + quarters * np.timedelta64(15, "m")
    trips = {"time": times, "origin": origins, "destination": destinations}
    return known, import_trips(trips, zones=ZONE_TABLE, driver_share=0.4, hold_out=40)


@pytest.mark.parametrize("scale", [0.5, 1, 2])
def test_trips_from_a_known_market_earn_what_it_earns(known_city, scale):
    known, imported_days = known_city
    expected = evaluate("greedy", known, demand_scale=scale, seeds=100, threads=1).per_seed()
    city, replay = make_market(imported_days.market, demand_scale=scale), imported_days.replay
    earned = evaluate("greedy", city, replay=replay, seeds=replay.samples(city), threads=1).per_seed()
    margin = 4 * np.hypot(standard_error(expected), standard_error(earned))
    assert abs(earned.mean() - expected.mean()) < margin < 0.1 * abs(expected.mean())
