"""A worker's unit of work on the learning track: one run of one learner."""

import sys
import traceback
from importlib import metadata
from typing import Any

from ridematch_env.benchmark.harness.timing import Clocks
from ridematch_env.benchmark.harness.units import Outcome, Unit
from ridematch_env.benchmark.harness.user_policies import load_function
from ridematch_env.benchmark.harness.worker import EpisodeError, cause_of, check_unit, play, seed_globals, versions
from ridematch_env.benchmark.learning_track.envs import needs_informed
from ridematch_env.benchmark.learning_track.isolation import leaving_no_trace
from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.benchmark.learning_track.records import DECIMALS
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.benchmark.learning_track.training import is_informed, train
from ridematch_env.errors import RideMatchError
from ridematch_env.policies import POLICY_NAMES, Policy, make_policy
from ridematch_env.policies.models import is_model

_LIBRARIES = {"torch": "torch", "stable_baselines3": "stable-baselines3", "sb3_contrib": "sb3-contrib"}
_OTHER_PROCESS = ". If it runs envs in other processes, use run.sb3_env(n) or run.vector_env(n) in their place"


def train_learner(unit: Unit, clocks: Clocks) -> Outcome:
    task, seed = LearningTask(**unit["task"]), unit["run"]
    check_unit(unit, task)
    meter = Meter(seed, lambda steps: clocks.send({"done": steps / task.checkpoints[-1]}))
    scoring_seconds = []

    def measure(yielded: Any) -> tuple[list[float], float]:
        started = clocks.processor()
        seed_globals(task.first_seed)
        episodes, _ = play(_policy_of(yielded, task, is_informed(learn)), task, task.seeds, clocks)
        return [round(episode.reward_rate, DECIMALS) for episode in episodes], clocks.processor() - started

    def score(yielded: Any) -> list[float]:
        try:
            rates, seconds = leaving_no_trace(measure, yielded)
        except RideMatchError as error:
            cause = f"scoring what it yielded after {meter.steps:,} steps: {error}"
            raise EpisodeError(cause, getattr(error, "seed", task.first_seed)) from None
        clocks.send({"stage": None})
        scoring_seconds.append(seconds)
        return rates

    try:
        seed_globals(seed)
        with meter.learning():
            learn = load_function(unit["source"])
        seed_globals(seed)
        reached = train(learn, task, seed, meter, score, clocks.processor, unit.get("most"))
    except RideMatchError:
        raise
    except Exception as error:
        traceback.print_exc()
        hint = _OTHER_PROCESS * isinstance(error, EOFError | ConnectionError)
        raise RideMatchError(f"after {meter.steps:,} steps, the learner raised {cause_of(error)}{hint}") from error
    return {
        "informed": is_informed(learn),
        "versions": versions(task) | {name: metadata.version(name) for name in _loaded_libraries()},
        "steps": [checkpoint.steps for checkpoint in reached],
        "seconds": [round(checkpoint.seconds, 2) for checkpoint in reached],
        "scoring_seconds": round(sum(scoring_seconds), 2),
        "results": [checkpoint.reward_rates for checkpoint in reached],
    }


def _policy_of(yielded: Any, task: LearningTask, informed: bool) -> Policy:
    if not informed and isinstance(yielded, str) and yielded.lower() in set(POLICY_NAMES) - {"random"}:
        raise needs_informed(f"the policy {yielded!r}")
    try:
        policy = make_policy(yielded, task.make_env())
    except RideMatchError as error:
        hint = ". Yield a model, or a callable (observation, info) -> action" * (not is_model(yielded))
        raise RideMatchError(f"{error}{hint}") from None
    if not informed and (seen := getattr(policy, "observation", None)) in ("wide", "full"):
        raise needs_informed(f"the {seen} observation")
    return policy


def _loaded_libraries() -> list[str]:
    return [name for module, name in _LIBRARIES.items() if module in sys.modules]
