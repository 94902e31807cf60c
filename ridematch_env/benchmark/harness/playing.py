"""Playing a policy's episodes in a worker: timed, and watched for hangs."""

import sys
from importlib import metadata
from typing import Any, NamedTuple

from ridematch_env._version import __version__
from ridematch_env.benchmark.harness.timing import Clocks, Monitored
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError
from ridematch_env.evaluation.episodes import Episode, is_compiled, run_episodes
from ridematch_env.policies import Policy
from ridematch_env.policies.protocol import is_batched, needs_fallback
from ridematch_env.solvers.prices import prices_are_shipped, solver_name

_MOST_LANES = 512  # a call of a network costs about the same for few lanes as for many
_LIBRARIES = ("numpy", "numba", "scipy", "gymnasium")


class EpisodeError(RideMatchError):
    """A policy's failure, and the seed that was in play."""

    def __init__(self, cause: str, seed: int) -> None:
        super().__init__(cause)
        self.seed = seed


class Played(NamedTuple):
    """`path` is "compiled", "batched" or "single". The policy took `seconds` for its `decisions`."""

    episodes: list[Episode]
    path: str
    seconds: float
    decisions: int


def play(policy: Policy, task: Task, seeds: list[int], clocks: Clocks, **options: Any) -> Played:
    """`options` are the env's, on top of the task's. A masked action fails a policy that sees masks."""
    options = task.env_options | options | {"strict": not needs_fallback(policy)}
    clocks.send({"stage": None})
    if is_compiled(policy):
        started = clocks.wall()
        episodes = run_episodes(policy, task.market, seeds, **options)
        return Played(episodes, "compiled", clocks.wall() - started, sum(episode.arrivals for episode in episodes))
    monitored, batched, episodes = Monitored(policy, clocks), is_batched(policy), []
    size = _MOST_LANES if batched else 1
    for group in (seeds[first : first + size] for first in range(0, len(seeds), size)):
        clocks.send({"stage": "deciding", "seed": group[0]})
        try:
            episodes += run_episodes(monitored, task.market, group, lanes=size, **options)
        except (Exception, SystemExit) as error:
            if batched and isinstance(error, RideMatchError) and error.lane is not None:
                raise EpisodeError(str(error), group[error.lane]) from error
            where = f" (in the batch of seeds {group[0]} to {group[-1]})" if len(group) > 1 else ""
            raise EpisodeError(cause_of(error) + where, group[0]) from error
    return Played(episodes, "batched" if batched else "single", monitored.seconds, monitored.decisions)


def cause_of(error: BaseException) -> str:
    return str(error) if isinstance(error, RideMatchError) else f"{type(error).__name__}: {error}"


def versions(task: Task) -> dict[str, str]:
    """What a task's results may depend on. The solver matters only where the market's prices do not ship."""
    python = ".".join(map(str, sys.version_info[:3]))
    found = {"ridematch-env": __version__, "python": python} | {name: metadata.version(name) for name in _LIBRARIES}
    if not prices_are_shipped(task.market, task.allow_reject):
        found |= {"highspy": metadata.version("highspy"), "solver": solver_name().partition("-highspy")[0]}
    return found
