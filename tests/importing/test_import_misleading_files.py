"""Small files that invite a false conclusion, each through the command and through Python."""

import json
import re
import shlex
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from ridematch_env import RideMatchError, evaluate, load_scenario
from ridematch_env.importing import import_trips
from ridematch_env.scenarios import load_replay
from support import ROOT


@pytest.fixture(autouse=True)
def in_the_inputs(monkeypatch):
    monkeypatch.chdir(ROOT / "tests/inputs/misleading")


@pytest.fixture(params=["command", "python"])
def run(request, cli, tmp_path):
    """Gives the import's result, with its warnings but for that of thin demand."""

    def command(*files, columns=None, **options):
        options |= (columns or {}) | ({"replay": tmp_path / "days.npz"} if "hold_out" in options else {})
        flags = [word for name, value in options.items() for word in ("--" + name.replace("_", "-"), value)]
        status, out, err = cli("import-trips", *files, *flags, "--out", tmp_path / "city.json", "--json")
        if status:
            raise RideMatchError(err)
        stored = {
            "market": load_scenario(tmp_path / "city.json"),
            "replay": load_replay(options["replay"]) if "replay" in options else None,
        }
        return SimpleNamespace(**json.loads(out) | stored), err.splitlines()

    def python(*files, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return import_trips(list(files), **options), [str(warning.message) for warning in caught]

    def run(*files, **options):
        with warnings.catch_warnings(action="always"):
            result, notes = {"command": command, "python": python}[request.param](*files, **options)
        return result, "\n".join(note for note in notes if "too thin" not in note)

    return run


def by_hour(result):
    return {hour: round(60 * rate, 6) for hour, rate in enumerate(result.market.rates.sum(axis=1)) if rate}


def daily(result):
    return round(sum(by_hour(result).values()), 3)


def replay_less_forecast(result):
    """BI's reward in a day."""
    rewards = [evaluate("bi", result.market, replay=days, seeds=280, threads=1) for days in (result.replay, None)]
    return 1440 * (rewards[0].per_seed().mean() - rewards[1].per_seed().mean())


def test_companions_are_reported_and_merged(run):
    together, notes = run("companions.csv", hold_out=7)
    assert re.search(r"61 of 479 trips start within 120 seconds.*chance gives about 3\..*--merge-companions", notes)
    assert replay_less_forecast(together) > 15
    merged, notes = run("companions.csv", hold_out=7, merge_companions=120)
    assert (merged.dropped["merged with a companion"], notes) == (61, "")
    assert merged.rows_used + merged.replay.num_trips == 479 - 61
    alone, notes = run("alone.csv", hold_out=7)
    assert notes == ""
    assert max(abs(replay_less_forecast(each)) for each in (merged, alone)) < 3


def test_the_report_says_how_many_were_merged(cli, tmp_path):
    out = cli("import-trips", "companions.csv", "--merge-companions", 120, "--out", tmp_path / "city.json")[1]
    assert re.search(r"\n merged with a companion +61", out)


def test_weekdays_and_weekends(run):
    both, notes = run("weekends.csv")
    assert re.search(r"weekdays have 50 trips a day.*weekends 25 trips a day, most at 13:00.*--days", notes)
    assert both.days == 14
    weekdays, notes = run("weekends.csv", days="weekdays")
    assert (daily(weekdays), list(by_hour(weekdays)), weekdays.days, notes) == (50, [8, 18], 10, "")
    weekends, notes = run("weekends.csv", days="weekends", hold_out=2)
    assert (by_hour(weekends), weekends.days, notes) == ({13: 25}, 2, "")
    assert weekends.replay.dates.astype(str).tolist() == ["2025-03-15", "2025-03-16"]
    assert by_hour(run("weekends.csv", days="Sat,sunday")[0]) == {13: 25}


def test_days_of_the_month(run):
    notes = run("day_of_month.csv", columns={"time": "clock", "date": "day_of_month"})[1]
    assert "from 1 to 31, and several months are folded together, as 'weekday' shows" in notes


@pytest.mark.parametrize("options", [{}, {"travelers_per_day": 5_000}])
def test_one_hour(run, options):
    assert "all trips lie between 14:00 and 15:00, so 23 hours have no demand" in run("one_hour.csv", **options)[1]


def test_a_copy_of_a_file(run):
    twice, notes = run("week.csv", "week_again.csv")
    assert "200 rows of week_again.csv are also in week.csv" in notes
    assert (daily(twice), twice.market.fingerprint) == (40, run("week.csv")[0].market.fingerprint)


def test_holidays_that_are_held_out(run):
    assert "held-out days have 15 trips a day, against the forecast's 60" in run("holidays_last.csv", hold_out=3)[1]


def test_two_spellings(run):
    result, notes = run("full_stop.csv")
    assert result.market.districts.names == ("Harbour", "Hill", "Mill", "Park")
    assert "'Hill.' as 'Hill'" in notes


@pytest.mark.parametrize(
    ("file", "headers"),
    [
        ("spanish.csv", ("Inicio_del_viaje", "Origen_Id", "Destino_Id")),
        ("request_timestamp.csv", ("Request timestamp", "Pickup point", "Drop point")),
    ],
)
def test_unknown_headers(run, file, headers):
    result, notes = run(file, zones="zones.csv")
    assert result.columns == dict(zip(("time", "origin_zone", "destination_zone"), headers, strict=True))
    assert all(header in notes for header in headers)
    assert daily(result) == 30
    np.testing.assert_array_equal(result.market.rates, run("full_stop.csv")[0].market.rates)


def test_an_unclear_table_gets_a_command_that_works(run, cli, tmp_path):
    with pytest.raises(RideMatchError, match="cannot find which column counts the trips") as error:
        run("o_and_d.csv", zones="zones.csv")
    program, *arguments, _ = shlex.split(str(error.value).splitlines()[-1])
    assert program == "ridematch"
    assert json.loads(cli(*arguments, tmp_path / "city.json", "--json")[1])["travelers_per_day"] == pytest.approx(318)
