"""Records with chosen reward rates, for testing what is done with records."""

from dataclasses import replace
from functools import cache

import numpy as np

from ridematch_env.benchmark import Record
from ridematch_env.benchmark.learning_track import LearningRecord, learning_task
from ridematch_env.benchmark.learning_track.records import save_learning_record
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.records import RESULT_KEYS, record_path

ABOVE_BI = {"random": -100, "greedy": -10, "bi": 0, "marginal": 8, "ceiling": 30}
TOLD_ABOVE_BI = {"bi-told": 18, "marginal-told": 24}


def record(policy, rates, task="a", **changes):
    made = Record(
        suite="custom",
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
        results={key: np.asarray(rates, float).tolist() for key in RESULT_KEYS},
    )
    return replace(made, **changes)


def runs_of(method, rates, task="a", **changes):
    """A record for each row of `rates`."""
    return [
        record(f"{method}#{number}", row, task, run={"method": method, "number": number, "of": len(rates)}, **changes)
        for number, row in enumerate(rates, 1)
    ]


def rows_of(table):
    return {entry.record.policy: entry for entry in table.entries}


def entry(name, leads, tasks=None, runs=None, spread=0.1, *, track="shown", fields=(), **size):
    """A learner's records, with these mean leads over BI: one for each checkpoint, or (runs, checkpoints).

    Its runs are `spread` apart, and the references are `ABOVE_BI`. In hidden cities each run has luck of its own, and
    on `cities-hidden` all of run r's rewards are r + 1 times as large.
    """
    runs = runs or TRACKS[track].runs
    leads = np.broadcast_to(leads, (runs, np.shape(leads)[-1])) + spread * (np.arange(runs)[:, None] - (runs - 1) / 2)
    records = []
    for task in (learning_task(each, track=track, **size) for each in tasks or TRACKS[track].task_names):
        for run in range(runs):
            luck = np.random.default_rng(run if task.hides_city else 0)
            bi = 150 + 20 * luck.normal(size=task.episodes)
            noise = np.random.default_rng(1).normal(size=task.episodes)
            scale = run + 1 if task.cities else 1
            references = ABOVE_BI | TOLD_ABOVE_BI if task.hides_city else ABOVE_BI
            met = task.of_run(run)
            made = LearningRecord(
                **{key: getattr(task, key) for key in ("suite", "track", "quick", "validation", "custom")},
                task=task.name,
                scenario=_description(task.name, track) | met.uncertain,
                learner=name,
                source="mine.py:learn",
                digest="0" * 16,
                run=run,
                checkpoints=list(task.checkpoints),
                steps=list(task.checkpoints),
                earned=(scale * (140 + leads[run])).tolist(),
                seconds=[1.0] * len(task.checkpoints),
                seeds=met.seeds,
                results=[(scale * (bi + lead + noise - noise.mean())).tolist() for lead in leads[run]],
                references={agent: (scale * (bi + lead)).tolist() for agent, lead in references.items()},
            )
            records.append(replace(made, **dict(fields)))
    return records


@cache
def _description(task, track):
    return learning_task(task, track=track).description()


def saved(records, folder):
    for each in records:
        save_learning_record(each, record_path(folder, each.suite, each.task, each.policy))
    return folder
