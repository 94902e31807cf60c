"""Thompson sampling: `bi_counts.py`, but while it learns, it plays BI on markets drawn from the posterior.

    ridematch learn --track hidden --out results --learner bi_thompson=agents/learners/bi_thompson.py:learn

A match that was refused a few times is then still tried now and then. What it yields is BI on the posterior's mean.
"""

from collections.abc import Iterator

import numpy as np

from ridematch_env import Ledger, Market
from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.hidden import adjusted_market


def drawn_market(ledger: Ledger, rng: np.random.Generator) -> Market:
    demand, acceptance = ledger.demand_posterior(), ledger.acceptance_posterior()
    return adjusted_market(
        ledger.forecast, rng.gamma(demand.shape, 1 / demand.rate), rng.beta(acceptance.rides, acceptance.refusals)
    )


def learn(run: LearningRun, draws: int = 4) -> Iterator[str]:
    """`draws` is the number of markets in each stage. Each needs new indices, which take most of the time."""
    rng = np.random.default_rng(run.seed)
    for _ in run.stages:
        for draws_left in range(draws, 0, -1):
            run.show(drawn_market(run.ledger(), rng))
            run.play("bi", run.remaining // draws_left)
        run.show(run.ledger().estimate())
        yield "bi"
