"""Search a learner's settings with Optuna, on validation seeds. A trial that starts badly is stopped."""

from pathlib import Path
from statistics import fmean

import optuna

from ridematch_env.benchmark.learning_track import run_learners

LEARNER = f"{Path(__file__).parents[1]}/agents/learners/dispatchers.py:learn"


def objective(trial):
    def report(checkpoint):
        trial.report(checkpoint.above_bi, checkpoint.steps)
        if trial.should_prune():
            raise optuna.TrialPruned

    settings = {"learning_rate": trial.suggest_float("learning_rate", 1e-3, 1, log=True)}
    size = {"tasks": ["small"], "runs": 1, "budget": 65_536, "quick": True}
    [record] = run_learners({"trial": LEARNER}, "search", settings=settings, validation=True, callback=report, **size)
    if record.failure:
        raise RuntimeError(record.failure["cause"])
    return fmean(record.results[-1]) - fmean(record.references["bi"])


if __name__ == "__main__":
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0), pruner=pruner)
    study.optimize(objective, n_trials=8)
    print(study.best_params)
