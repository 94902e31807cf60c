"""Each kind of published interval, by how often it covers a known truth."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from experiments.intervals import coverage as simulation
from made_up_records import entry, record, rows_of, runs_of
from ridematch_env import evaluate, make_market
from ridematch_env.benchmark.ranking import compare, rank_records
from ridematch_env.benchmark.tasks import SUITES, Task
from ridematch_env.evaluation.intervals import estimate

TRIALS = 400
SLACK = 3 * np.sqrt(0.95 * 0.05 / TRIALS)
EPISODES = {"a": 48, "b": 16, "c": 8}  # as in the suite, each task's seeds are the first of one list


def covers(estimate, truth):
    return bool(estimate.ci95[0] <= truth <= estimate.ci95[1])


def coverage(trial):
    hits, rng = Counter(), np.random.default_rng(0)
    for _ in range(TRIALS):
        hits.update({name: int(hit) for name, hit in trial(rng).items()})
    return {name: count / TRIALS for name, count in hits.items()}


def test_intervals_over_episodes():
    def trial(rng):
        luck, records = 10 * rng.normal(size=48), []  # a seed is about as lucky on every task
        for task, episodes in EPISODES.items():
            for name, mean in (("greedy", 100), ("bi", 150), ("good", 190)):
                records.append(record(name, mean + luck[:episodes] + 2 * rng.normal(size=episodes), task))
        [division] = rank_records(records)
        hits = {"overall": covers(division.standings[0].gap_closed, 0.9)}
        for table in division.tables[::2]:
            row = rows_of(table)["good"]
            for column, truth in (("reward_rate", 190), ("versus_bi", 40), ("gap_closed", 0.9)):
                hits[table.first.task, column] = covers(getattr(row, column), truth)
        return hits

    found = coverage(trial)
    assert found == pytest.approx(dict.fromkeys(found, 0.95), abs=SLACK)


def test_the_overall_interval_when_tasks_share_their_luck():
    def trial(rng):
        edge, records = 5 * rng.normal(size=16), []
        for task in "abc":
            greedy = 100 + rng.normal(size=16)
            records += [record("greedy", greedy, task), record("good", greedy + 10 + edge, task)]
        return {"overall": covers(rank_records(records)[0].standings[0].gap_closed, 0.1)}

    assert coverage(trial)["overall"] == pytest.approx(0.95, abs=SLACK)


@pytest.mark.parametrize("spread", [0.5, 10])
def test_intervals_over_runs_and_episodes(spread):
    """At least 95%, and no more than that where the runs' spread is nearly all of the error."""
    from experiments.publishing.publish import over_runs

    def trial(rng):
        luck, skill, records = 3 * rng.normal(size=16), spread * rng.normal(size=(3, 1)), []
        for task in "ab":
            rates = 170 + skill + luck + rng.normal(size=(3, 16))
            records += [record("greedy", 100 + luck, task), record("bi", 120 + luck + rng.normal(size=16), task)]
            records += runs_of("good", rates, task)
        [division] = rank_records(records)
        row = rows_of(division.tables[0])["good"]
        return {
            "overall": covers(division.standings[0].gap_closed, 0.7),
            "reward_rate": covers(row.reward_rate, 170),
            "versus_bi": covers(row.versus_bi, 50),
            "gap_closed": covers(row.gap_closed, 0.7),
            "from each run's interval": covers(over_runs(list(map(estimate, rates))), 170),
        }

    found = coverage(trial).values()
    assert min(found) > 0.95 - SLACK
    assert spread < 10 or max(found) < 0.95 + SLACK


@pytest.mark.slow
def test_intervals_on_simulated_episodes():
    """Groups of 8 real episodes, against the mean of them all."""
    market = make_market("small", horizon=200)
    rates = {
        name: evaluate(name, market, seeds=8 * TRIALS, threads=1).per_seed() for name in ("greedy", "bi", "priced")
    }
    greedy, bi, priced = (each.mean() for each in rates.values())
    truths = {"reward_rate": priced, "versus_bi": priced - bi, "gap_closed": (priced - greedy) / (11.53 - greedy)}
    groups = iter(np.arange(8 * TRIALS).reshape(TRIALS, 8))

    def trial(rng):
        group = next(groups)
        [table] = rank_records(record(name, each[group], optimum=11.53) for name, each in rates.items())[0].tables
        return {column: covers(getattr(rows_of(table)["priced"], column), truth) for column, truth in truths.items()}

    assert coverage(trial) == pytest.approx(dict.fromkeys(truths, 0.95), abs=SLACK)


def test_intervals_when_each_seed_has_a_ceiling_of_its_own():
    def trial(rng):
        demand, records = 30 * rng.normal(size=48), []  # it lifts the ceiling and every policy, on every task
        for task, episodes in EPISODES.items():
            bounds = 200 + demand[:episodes] + 4 * rng.normal(size=episodes)
            ceilings = {"bounds": bounds.tolist(), "bound": bounds.mean()}
            for name, mean in (("greedy", 100), ("good", 170)):
                records.append(record(name, mean + demand[:episodes] + rng.normal(size=episodes), task, **ceilings))
        [division] = rank_records(records)
        hits = {table.first.task: covers(rows_of(table)["good"].gap_closed, 0.7) for table in division.tables}
        return hits | {"overall": covers(division.standings[0].gap_closed, 0.7)}

    found = coverage(trial)
    assert found == pytest.approx(dict.fromkeys(found, 0.95), abs=SLACK)


def test_intervals_when_cities_count_as_one_task(monkeypatch):
    tasks = [Task("alone", "small", 16, 16), *(Task(city, "small", 8, 8, group="cities") for city in "abc")]
    monkeypatch.setitem(SUITES, "grouped", tasks)

    def trial(rng):
        edge, records = 5 * rng.normal(size=16), []
        for task in tasks:
            shared = {"suite": "grouped", "scenario": task.description(), "seeds": task.seeds}
            greedy = 100 + rng.normal(size=task.episodes)
            good = greedy + (60 if task.group else 20) + edge[: task.episodes] + rng.normal(size=task.episodes)
            records += [record("greedy", greedy, task.name, **shared), record("good", good, task.name, **shared)]
        [division] = rank_records(records)
        overall, cities = division.standings[0].gap_closed, division.groups[0].standings[0].gap_closed
        return {"overall": covers(overall, 0.4), "cities": covers(cities, 0.6)}

    assert coverage(trial) == pytest.approx({"overall": 0.95, "cities": 0.95}, abs=SLACK)


def test_intervals_over_recorded_days():
    scenario = record("bi", [0]).scenario | {"replay": "f", "samples": 5}

    def trial(rng):
        days, edge = rng.normal(size=(2, 5))[:, np.arange(32) % 5]
        rates = {"bi": 100 + 20 * days + rng.normal(size=32), "good": 110 + 20 * days + 3 * edge}
        [division] = rank_records(record(name, each, scenario=scenario, bound=None) for name, each in rates.items())
        row = rows_of(division.tables[0])["good"]
        return {"reward_rate": covers(row.reward_rate, 110), "versus_bi": covers(row.versus_bi, 10)}

    assert coverage(trial) == pytest.approx({"reward_rate": 0.95, "versus_bi": 0.95}, abs=SLACK)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_papers_relative_differences(sign):
    from experiments.paper.data import percent_above

    def trial(rng):
        baseline = sign * 20 + 5 * rng.normal(size=30)
        lead = percent_above(baseline + 40 + rng.normal(size=30), baseline)
        return {"policy": covers(lead, 200)}

    assert coverage(trial)["policy"] == pytest.approx(0.95, abs=SLACK)


@pytest.mark.parametrize("kind", simulation.KINDS)
def test_the_manuals_rates_for_normal_skewed_and_stuck_runs(kind):
    published = next(row for row in json.loads(simulation.RESULT.read_text())["rows"] if row["kind"] == kind)
    found = simulation.simulate(kind, published["runs"], TRIALS, np.random.default_rng(1))
    for key in ("covers", "twins_clear", "paired_twins_clear", "clear_from_steady", "twins_ranked_apart"):
        error = np.sqrt(published[key] * (1 - published[key]) * (1 / TRIALS + 1 / simulation.TRIALS))
        assert found[key] == pytest.approx(published[key], abs=3.5 * error)
    if kind == "stuck":  # an interval can cover only if some run was stuck
        assert found["covers"] == pytest.approx(1 - 0.8**5, abs=3.5 * np.sqrt(0.67 * 0.33 / TRIALS))


@pytest.mark.parametrize(("track", "task"), [("shown", "uniform"), ("hidden", "uniform-hidden")])
def test_equal_learners_are_seldom_told_apart_whoever_else_is_there(track, task):
    size = {"tasks": [task], "runs": 5, "spread": 0, "track": track, "budget": 4096, "quick": True}
    templates, leader = entry("", [0], **size), entry("leader", [9], **size)

    def trial(rng):
        records = [
            replace(each, learner=name, results=(rng.normal(5, 2) + rng.normal(size=16) + each.results).tolist())
            for name in "ab"
            for each in templates
        ]
        return {"clear": compare("a", "b", records + leader).clear}

    assert 0 < coverage(trial)["clear"] < 0.05 + SLACK
