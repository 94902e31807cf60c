"""The paper's policy, BI, on the ledger's estimate of a hidden city.

    ridematch learn --track hidden --out results --learner bi_counts=agents/learners/bi_counts.py:learn

The ledger counts each type's arrivals, and each match's meetings and refusals. Its estimate is the forecast, moved by
those counts. Once that is shown, "bi" means BI on the estimate.
"""

from collections.abc import Iterator

from ridematch_env.benchmark.learning_track import LearningRun


def learn(run: LearningRun) -> Iterator[str]:
    for steps in run.stages:
        run.play("bi", steps)  # any policy, by the fastest path
        run.show(run.ledger().estimate())
        yield "bi"
