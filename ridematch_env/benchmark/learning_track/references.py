"""What a learner is measured against: the reference agents and the ceiling, on the episodes that score it."""

from collections.abc import Iterable

import numpy as np

from ridematch_env.benchmark.learning_track.records import DECIMALS, LearningRecord
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.records import setting_key
from ridematch_env.evaluation import evaluate
from ridematch_env.evaluation.ceilings import true_episodes
from ridematch_env.solvers import solve_exact, solve_relaxation
from ridematch_env.solvers.exact import why_not_exact

References = dict[str, list[float]]


def references_for(task: LearningTask, known: Iterable[LearningRecord] = (), progress: bool = False) -> References:
    """A reward rate for each seed. They are taken from any `known` record whose episodes begin with the task's."""
    setting = setting_key(task.description())
    for record in known:
        if record.references and (setting_key(record.scenario), record.seeds[: task.episodes]) == (setting, task.seeds):
            return {name: rates[: task.episodes] for name, rates in record.references.items()}
    rates = {
        name: evaluate(name, task.market, seeds=task.seeds, progress=progress, **task.env_options).per_seed()
        for name in (reference.name for reference in TRACKS[task.track].references)
    }
    if task.uncertainty.has_bound:
        rates["ceiling"] = np.array(task.seed_bounds(progress) or _certain_ceilings(task, progress))
    return {name: values.round(DECIMALS).tolist() for name, values in rates.items()}


def _certain_ceilings(task: LearningTask, progress: bool) -> list[float]:
    market, reject = task.market, task.allow_reject
    if not why_not_exact(market):
        return [solve_exact(market, allow_reject=reject).reward_rate] * task.episodes
    relaxation = solve_relaxation(market, allow_reject=reject, progress=progress)
    starts = (episode.start for episode in true_episodes(task.make_env(), task.seeds))
    return [relaxation.bound_between(start, start + market.horizon) for start in starts]
