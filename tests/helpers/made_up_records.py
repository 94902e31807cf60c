"""Records with chosen reward rates, for testing what is done with records."""

from dataclasses import replace

import numpy as np

from ridematch_env.benchmark import Record
from ridematch_env.benchmark.records import RESULT_KEYS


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
