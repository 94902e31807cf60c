"""Where units of work run: in local processes, or on Dask."""

import contextlib
import queue
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env.benchmark.running.cluster import run_on_dask
from ridematch_env.benchmark.running.supervisor import Supervisor
from ridematch_env.benchmark.running.units import Outcome, Unit
from ridematch_env.errors import check_integer

Outcomes = Generator[tuple[int, Outcome], None, None]


def execute(units: Sequence[Unit], workers: int | None, scheduler: str | None, progress: bool) -> Outcomes:
    """Yield each unit's position and outcome, as they finish. Closing it ends every process that it started."""
    workers = usable_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    if not units:
        return
    outcomes = run_on_dask(units, scheduler) if scheduler else run_locally(units, min(workers, len(units)))
    with progress_bar("episodes", len(units), progress) as advance, contextlib.closing(outcomes):
        for finished in outcomes:
            advance(1)
            yield finished


def run_locally(units: Sequence[Unit], workers: int) -> Outcomes:
    over = threading.Event()
    supervisors = [Supervisor(over.is_set) for _ in range(workers)]
    idle: queue.Queue[Supervisor] = queue.Queue()
    for supervisor in supervisors:
        idle.put(supervisor)

    failed: dict[str, tuple[int, Outcome]] = {}

    def run(position: int) -> tuple[int, Outcome]:
        unit, supervisor = units[position], idle.get()
        job = f"{unit['source']} {unit['task']}"
        try:
            if job in failed and failed[job][0] < position:  # a hung policy need not time out on every batch
                return position, failed[job][1]
            outcome = supervisor.run(unit)
            if "failure" in outcome:
                failed[job] = position, outcome
            return position, outcome
        finally:
            idle.put(supervisor)

    pool = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([pool.submit(run, position) for position in range(len(units))]):
            yield future.result()
    finally:
        over.set()
        pool.shutdown(cancel_futures=True)
        for supervisor in supervisors:
            supervisor.close()
