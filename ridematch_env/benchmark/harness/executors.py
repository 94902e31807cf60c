"""Where units of work run: in local processes, or on Dask."""

import contextlib
import queue
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env.benchmark.harness.cluster import run_on_dask
from ridematch_env.benchmark.harness.supervisor import Supervisor
from ridematch_env.benchmark.harness.units import Outcome, Unit
from ridematch_env.errors import check_integer

Outcomes = Generator[tuple[int, Outcome], None, None]


def execute(units: Sequence[Unit], workers: int | None, scheduler: str | None, progress: bool) -> Outcomes:
    """Yield each unit's position and outcome, as they finish. Closing it ends every process that it started."""
    workers = usable_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    if not units:
        return
    shown = [0.0] * len(units)
    with progress_bar("training" if "run" in units[0] else "episodes", len(units), progress) as advance:

        def advance_unit(position: int, share: float) -> None:
            share = min(share, 1 - shown[position])  # a unit may be redone
            shown[position] += share
            advance(share)

        locally = min(workers, len(units))
        outcomes = run_on_dask(units, scheduler) if scheduler else run_locally(units, locally, advance_unit)
        with contextlib.closing(outcomes):
            for position, outcome in outcomes:
                advance_unit(position, 1)
                yield position, outcome


def run_locally(
    units: Sequence[Unit], workers: int, advance: Callable[[int, float], None] = lambda *_: None
) -> Outcomes:
    over = threading.Event()
    supervisors = [Supervisor(over.is_set) for _ in range(workers)]
    idle: queue.Queue[Supervisor] = queue.Queue()
    for supervisor in supervisors:
        idle.put(supervisor)

    failed: dict[str, tuple[int, Outcome]] = {}

    def run(position: int) -> tuple[int, Outcome]:
        unit, supervisor = units[position], idle.get()
        job = f"{unit['source']} {unit['task']} {unit.get('run')}"
        try:
            if job in failed and failed[job][0] < position:  # a hung policy need not time out on every batch
                return position, failed[job][1]
            outcome = supervisor.run(unit, partial(advance, position))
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
