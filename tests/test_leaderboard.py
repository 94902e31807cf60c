import csv
import io
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import PureWindowsPath

import numpy as np
import pytest
from scipy import stats

from ridematch_env.benchmark import Record, load_records
from ridematch_env.benchmark.ranking import rank_records
from ridematch_env.benchmark.records import RESULT_KEYS, record_path, save_record
from ridematch_env.benchmark.tasks import SUITES
from ridematch_env.policies import POLICY_NAMES
from support import ROOT

PUBLISHED = ROOT / "baselines/records"
NOISE = np.random.default_rng(0).normal(size=(4, 40))


def record(policy, rates, task="a", **changes):
    made = Record(
        suite="v1",
        task=task,
        scenario={"fingerprint": "f", "horizon": 10, "start_time": 0, "allow_reject": False},
        policy=policy,
        source=policy,
        digest=None,
        bound=200.0,
        optimum=None,
        versions={},
        path="single",
        decision_microseconds=1.0,
        failure=None,
        seeds=list(range(len(rates))),
        results={key: list(map(float, rates)) for key in RESULT_KEYS},
    )
    return replace(made, **changes)


def field(task="a", **changes):
    shared = 20 * NOISE[0]  # the same luck for all: only pairing can tell these apart
    rates = {
        "greedy": 100 + shared,
        "bi": 150 + shared + NOISE[1],
        "twin": 150 + shared + NOISE[2],
        "best": 152 + shared + NOISE[3],
    }
    return [record(name, values, task, **changes) for name, values in rates.items()]


def test_paired_statistics_and_ties():
    records = field()
    [table] = rank_records(records)[0].tables
    entries = {entry.record.policy: entry for entry in table.entries}
    assert {name: (entry.rank, entry.tied) for name, entry in entries.items()} == {
        "best": (1, False),
        "bi": (2, True),
        "twin": (2, True),
        "greedy": (4, False),
    }
    greedy, bi, _, best = (each.reward_rates for each in records)
    assert entries["best"].versus_bi.ci95 == pytest.approx(tuple(stats.ttest_rel(best, bi).confidence_interval()))
    assert entries["best"].gap_closed.mean == pytest.approx((best - greedy).mean() / (200 - greedy.mean()))


def test_the_aggregate_against_scipys_bootstrap():
    [division] = rank_records(field("a") + field("b", optimum=180.0) + [record("partial", NOISE[0])])
    greedy, *_, best = (each.reward_rates for each in field())

    def aggregate(*samples):
        pairs = zip(samples, (200, 180), strict=True)
        return np.mean([(best - greedy)[seeds].mean() / (top - greedy[seeds].mean()) for seeds, top in pairs])

    seeds = np.arange(40)
    peer = stats.bootstrap((seeds, seeds), aggregate, n_resamples=4000, method="percentile", rng=1)
    top = division.standings[0]
    assert [row.policy for row in division.standings if row.policy in ("best", "partial")] == ["best"]
    assert top.gap_closed.mean == pytest.approx(aggregate(seeds, seeds))
    # A 2.5% quantile of 4,000 draws has a standard error of 0.042 standard deviations.
    assert top.gap_closed.ci95 == pytest.approx(tuple(peer.confidence_interval), abs=4 * 0.06 * peer.standard_error)


def test_different_scenarios_suites_or_seeds_never_share_a_table():
    base = record("bi", NOISE[0])
    others = [
        replace(base, suite="v1-quick"),
        replace(base, seeds=list(range(1, 41))),
        *(
            replace(base, scenario=base.scenario | change)
            for change in ({"fingerprint": "g"}, {"horizon": 9}, {"allow_reject": True})
        ),
    ]
    divisions = rank_records([base, base, *others])
    assert len(divisions) == 3
    assert [len(table.entries) for division in divisions for table in division.tables] == [1] * 6


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: text.replace('"format": 1', '"format": 2'),
        lambda text: text.replace('"seeds": [0, ', '"seeds": ['),
        lambda text: text.replace('"bound": 200.0', '"bound": NaN'),
        lambda text: "[]",
    ],
)
def test_a_corrupt_record_is_named(cli, tmp_path, damage):
    for each in field():
        save_record(each, tmp_path / f"{each.policy}.json")
    (tmp_path / "twin.json").write_text(damage((tmp_path / "twin.json").read_text()))
    status, out, err = cli("leaderboard", tmp_path)
    assert (status, out) == (2, "")
    assert "twin.json" in err


def test_names_stay_text(cli, tmp_path):
    names = [
        "<script>alert(1)</script>",
        "=SUM(A1)",
        "a|b\n# c",
        "../../Escape",
        "../../escape",
        "[red]x[/]\x1b[2J",
        "x" * 400,
    ]
    for name in names:
        for task in "ab":
            save_record(record(name, 100 + NOISE[0], task), record_path(tmp_path / "in", "v1", task, name))
    for each in field("a") + field("b"):
        save_record(each, record_path(tmp_path / "in", "v1", each.task, each.policy))
    assert len({path.name.lower() for path in (tmp_path / "in/v1/a").iterdir()}) == len(names) + 4
    status, out, _ = cli("leaderboard", tmp_path / "in", "--out", tmp_path)
    assert status == 0
    assert "[red]x[/]\\x1b[2J" in out

    page, tags, texts = HTMLParser(), set(), set()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.add(tag), texts.add
    page.feed((tmp_path / "leaderboard.html").read_text(encoding="utf-8"))
    assert names[0] in texts
    assert not tags & {"script", "link", "img"}
    markdown = (tmp_path / "leaderboard.md").read_text(encoding="utf-8")
    assert "<script>" not in markdown
    assert "| a\\|b\\\\n# c |" in markdown
    cells = {row["policy"] for row in csv.DictReader(io.StringIO((tmp_path / "leaderboard.csv").read_text()))}
    assert {"'=SUM(A1)", names[0]} <= cells
    assert (
        json.loads(cli("leaderboard", tmp_path / "in", "--json")[1])["divisions"][0]["overall"][0]["policy"] == "best"
    )


def test_no_record_takes_a_name_that_windows_reserves(tmp_path):
    names = ["con", "CON", "nul", "aux", "Prn!", "com1", "lpt9", "_con", "con.txt", "bi"]
    paths = [record_path(tmp_path, "custom", name, name) for name in names]
    assert len({str(path).lower() for path in paths}) == len(names)
    assert not [part for path in paths for part in path.parts[-2:] if PureWindowsPath(part).is_reserved()]
    assert paths[-1] == tmp_path / "custom/bi/bi.json"


def test_the_published_records_are_complete_and_resolve_half_a_percent():
    records = load_records([PUBLISHED]).values()
    expected = {(task.name, name) for task in SUITES["v1"] for name in POLICY_NAMES if name != "optimal"}
    assert {(each.task, each.policy) for each in records if each.failure is None} >= expected
    for table in rank_records(records)[0].tables[:3]:
        [bi] = [entry.reward_rate for entry in table.entries if entry.record.policy == "bi"]
        assert bi.half_width < 0.005 * bi.mean


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "small/ppo-scratch",
        "small-reject/priced",
        "uniform/random",
        "uniform-zeta10/td",
        "melbourne/bi",
        "melbourne/learned",
    ],
)
def test_a_sample_of_the_published_records_holds(cli, name):
    status, out, _ = cli("verify", PUBLISHED / f"v1/{name}.json", "--sample")
    assert status == 0, out
