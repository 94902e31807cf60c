"""Files in the shapes that people really have, with made-up values, each through the command."""

import gzip
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from ridematch_env import RideMatchError, load_scenario, save_scenario
from support import ROOT

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

INPUTS = ROOT / "tests/inputs"
ZONES = {"Harbour": [51.501, -0.121], "Mill": [51.512, -0.109], "Hill": [51.562, -0.081], "Market": [51.531, -0.142]}


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Gives the market (None if the import was refused), the summary, and standard error."""
    monkeypatch.chdir(INPUTS)

    def run(arguments, command="import-trips"):
        status, out, err = cli(command, *arguments.split(), "--out", tmp_path / "city.json", "--json")
        assert status in (0, 2)
        return (None, None, err) if status else (load_scenario(tmp_path / "city.json"), json.loads(out), err)

    return run


def by_hour(market):
    return {hour: round(60 * rate, 6) for hour, rate in enumerate(market.rates.sum(axis=1)) if rate}


def trips_between(market, origin, destination):
    """A day's trips in each period."""
    ends = [market.districts.names.index(name) for name in (origin, destination)]
    return market.rates[:, (market.trips == ends).all(axis=1)].sum(axis=1) * 1440 / market.num_periods


@pytest.mark.parametrize("unit", ["seconds", "minutes"])
def test_numbers_after_midnight_need_their_unit(run, unit):
    market, _, err = run(f"{unit}_after_midnight.csv --travelers-per-day 50000")
    assert market is None
    assert "--time-unit seconds, minutes, hours" in err
    market, summary, _ = run(f"{unit}_after_midnight.csv --time-unit {unit}")
    assert (by_hour(market), summary["days"]) == ({8: 20, 9: 20}, 1)


def test_times_of_day_alone_are_one_day(run):
    market, summary, _ = run("time_of_day_only.csv")
    assert (by_hour(market), summary["days"]) == ({8: 20, 9: 20}, 1)


def test_an_unclosed_quote_is_refused_with_its_line(run):
    assert "line 12: a quotation mark is opened and never closed" in run("unclosed_quote.csv --zones zones.csv")[2]


def test_a_column_of_counts_is_read(run):
    market, summary, _ = run("od_counts.csv --zones zones.csv")
    assert (by_hour(market), summary["trips_used"], summary["rows_used"]) == ({8: 950, 17: 60}, 1010, 12)
    assert trips_between(market, "Harbour", "Hill")[8] == pytest.approx(900)
    assert by_hour(run("od_counts.csv --zones zones.csv --no-count")[0]) == {8: 6, 17: 6}


def test_counts_with_no_time_are_constant_demand(run):
    market, summary, _ = run("od_no_time.csv --zones zones.csv")
    assert (market.period_minutes, summary["travelers_per_day"]) == (None, pytest.approx(950))
    assert trips_between(market, "Harbour", "Hill") == pytest.approx([900])


def test_road_nodes_are_clustered(run):
    market, summary, err = run("node_ids.csv")
    assert "'origin_id', 'dest_id' are too many to be districts" in err
    assert (market, summary["rows_used"]) == (run("node_ids.csv --cluster")[0], 200)
    assert "pass --cluster" in run("node_ids.csv --origin-zone origin_id --destination-zone dest_id")[2]


def test_a_far_zone_is_named(run):
    err = run("zone_trips.csv --zones zones_far_apart.csv --travelers-per-day 50000")[2]
    assert "lie far from the rest: 'Hill' (7," in err
    assert run("zone_trips.csv --zones zones.csv --travelers-per-day 50000")[2] == ""


def test_ids_that_the_zone_table_lacks_are_named(run):
    _, summary, err = run("named_trips.csv --zones zones_partly_named.csv --travelers-per-day 50000")
    assert summary["dropped"] == {"no location": 21}
    assert "has no location for 'Hill'" in err
    assert "most trips were dropped (52%)" in err


@pytest.mark.parametrize("zones", ["zones.geojson", "zones_wkt.csv"])
def test_outlines_give_their_centroids(run, zones):
    market = run(f"zone_trips.csv --zones {zones}")[0]
    assert dict(zip(market.districts.names, market.districts.coordinates.tolist(), strict=True)) == ZONES
    assert market == run("zone_trips.csv --zones zones.csv")[0]


def test_a_shapefile_needs_its_ids(run):
    assert "the zone ids are missing" in run("zone_trips.csv --zones zones.shp")[2]


def test_a_polyline_gives_its_two_ends(run):
    market, summary, _ = run("polyline.csv --smoothing 0")
    lines = [json.loads(line.split('"')[1]) for line in (INPUTS / "polyline.csv").read_text().splitlines()[1:]]
    points = market.districts.coordinates[market.trips]
    assert summary["rows_used"] == len(lines)
    for first, *_, last in lines:
        same = (points == [first[::-1], last[::-1]]).all(axis=(1, 2))
        assert 60 * market.rates[:, same].sum() == pytest.approx(sum(line == [first, last] for line in lines))


def test_columns_by_position(run):
    for flags in ("", "--time 2"):
        err = run(f"no_header.csv {flags}")[2]
        assert "there seems to be no header" in err
        assert "r000" not in err
    ends = "--origin-lon 4 --origin-lat 5 --destination-lon 6 --destination-lat 7"
    market, summary, _ = run(f"no_header.csv --time 2 {ends}")
    assert (by_hour(market), summary["rows_read"]) == ({8: 20, 9: 20}, 40)
    assert sorted(market.districts.coordinates.tolist()) == sorted(ZONES.values())
    assert "positions run from 1 to 7" in run(f"no_header.csv --time 0 {ends}")[2]


def test_a_name_that_the_console_cannot_print():
    command = [sys.executable, "-m", "ridematch_env", "evaluate", INPUTS / "polish_name.json", "--seeds", "2"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert b"greedy" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_blank_lines_take_no_memory(tmp_path):
    text = gzip.decompress((INPUTS / "blank_lines.csv.gz").read_bytes())
    (tmp_path / "clean.csv").write_bytes(b"\n".join(line for line in text.splitlines() if line))
    code = (
        "import sys; from ridematch_env.importing import import_trips\n"
        "for path in sys.argv[1:]:\n"
        "    result = import_trips(path, name='city')\n"
        "    peak = next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "    print(result.rows_read, result.market.fingerprint, peak)"
    )
    command = [sys.executable, "-W", "ignore", "-c", code, tmp_path / "clean.csv", INPUTS / "blank_lines.csv.gz"]
    clean, blank = (line.split() for line in subprocess.check_output(command, text=True).splitlines())
    assert blank[:2] == ["300", clean[1]]
    assert int(blank[2]) < 1.5 * int(clean[2])


def test_an_enormous_line_is_refused(run):
    assert "line 2 is over the limit of 10,000,000 characters" in run("one_long_line.csv.gz")[2]


@pytest.mark.parametrize("flags", ["", "--time when"])
def test_long_column_names_are_shortened(run, flags):
    market, _, err = run(f"one_long_header.csv.gz {flags}")
    assert market is None
    assert len(err) < 300


def test_deeply_nested_json_is_refused(cli, run, tmp_path):
    status, _, err = cli("evaluate", INPUTS / "deep.json")
    assert status == 2
    for message in (err, run("zone_trips.csv --zones deep.json")[2]):
        assert "nested too deeply: over the limit of 100 levels" in message
    for text, message in (
        ('{"a": [1], "b": ' * 101 + "0" + "}" * 101, "nested too deeply"),
        ('{"a": ' * 100 + "0" + "}" * 100, "unknown key 'a'"),
        (json.dumps({"a": '\\"' + "[" * 500}), "unknown key 'a'"),
    ):
        (tmp_path / "nested.json").write_text(text)
        with pytest.raises(RideMatchError, match=message):
            load_scenario(tmp_path / "nested.json")


def test_a_guessed_code_page_is_reported(run, cli):
    for arguments in (("zone_trips.csv --zones places_cp1251.csv",), ("places_cp1251.csv", "import-districts")):
        flags = f"{arguments[0]} --travelers-per-day 50000"
        market, _, err = run(flags, *arguments[1:])
        assert f"read as Windows-1252; if names such as {market.districts.names[0]!r}" in err
        market, _, err = run(f"{flags} --encoding cp1251", *arguments[1:])
        assert (market.districts.names[0], err) == ("Гавань", "")
    status, _, err = cli("evaluate", "scenario_cp1251.json", "--seeds", 2)
    assert status == 0
    assert "scenario_cp1251.json is not UTF-8, and was read as Windows-1252" in err


def test_a_released_scenario_file_opens_whole_and_imports_the_same(run, tmp_path):
    path = ROOT / "tests/released/scenario-format-1.json"
    released = load_scenario(path)
    save_scenario(released, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    market = run("zone_trips.csv --zones zones.csv --travelers-per-day 5000")[0]
    assert (market.fingerprint, market.districts) == (released.fingerprint, released.districts)
    np.testing.assert_allclose(market.rates, released.rates, rtol=1e-12)
