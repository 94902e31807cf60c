"""Where units of work run: in local processes, or on Dask."""

import contextlib
import queue
import threading
from collections.abc import Container, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env.benchmark.harness.cluster import run_on_dask
from ridematch_env.benchmark.harness.supervisor import Supervisor
from ridematch_env.benchmark.harness.units import Events, Progress, Unit
from ridematch_env.errors import check_integer


@dataclass(frozen=True)
class Pool:
    """`workers` local processes, one for each core by default; or the workers of a Dask `scheduler`."""

    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_integer("workers", self.workers, 1, 1024)


def execute(units: Sequence[Unit[Any]], pool: Pool, dropped: Container[int]) -> Events:
    """Yield a unit's position with each piece of its news, and at last with its outcome.

    A unit that the caller puts in `dropped` is ended, and nothing more is heard of it. Closing this ends them all.
    """
    if not units:
        return
    if pool.scheduler:
        events = run_on_dask(units, pool.scheduler, dropped)
    else:
        events = _run_locally(units, int(min(pool.workers or usable_cores(), len(units))), dropped)
    shown = [0.0] * len(units)
    with progress_bar("running", len(units), pool.progress) as advance, contextlib.closing(events):
        for position, event in events:
            running = isinstance(event, Progress)
            share = min(event.share if running else 1, 1 - shown[position])  # a unit may be redone
            shown[position] += share
            advance(share)
            if position not in dropped and not (running and event.news is None):
                yield position, event


def _run_locally(units: Sequence[Unit[Any]], workers: int, dropped: Container[int]) -> Events:
    """A thread for each worker takes the units in order."""
    positions, over = iter(range(len(units))), threading.Event()
    events: queue.Queue[tuple[int, Any] | BaseException | None] = queue.Queue()

    def run(supervisor: Supervisor, position: int) -> None:
        with contextlib.suppress(CancelledError):
            outcome = supervisor.run(
                units[position],
                cancelled=lambda: over.is_set() or position in dropped,
                report=lambda progress: events.put((position, progress)),
            )
            events.put((position, outcome))

    def serve() -> None:
        try:
            with contextlib.closing(Supervisor()) as supervisor:
                for position in positions:
                    run(supervisor, position)
        except BaseException as error:
            events.put(error)
        finally:
            events.put(None)

    threads = [threading.Thread(target=serve) for _ in range(workers)]
    try:
        for thread in threads:
            thread.start()
        for _ in threads:
            while (event := events.get()) is not None:
                if isinstance(event, BaseException):
                    raise event
                yield event
    finally:
        over.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
