"""Running units of work on Dask. What goes wrong with the cluster is an error of the run, never a policy's failure."""

import contextlib
import json
import time
from collections.abc import Generator, Sequence
from typing import Any

from ridematch_env.benchmark.harness.supervisor import Supervisor
from ridematch_env.benchmark.harness.units import Outcome, Unit
from ridematch_env.errors import RideMatchError, import_extra

CONNECT_SECONDS = 15.0
WORKER_WAIT_SECONDS = 120.0
_POLL_SECONDS = 0.2
_RESUME = "Finished batches are kept, and the same command resumes"


def run_on_dask(units: Sequence[Unit], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each unit's position and outcome, as they finish. Dask itself redoes the work of a worker that it loses."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RideMatchError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        # As JSON text, so that Dask does not take the unit's contents for keys of its own.
        waiting = dict(enumerate(client.submit(_run_supervised, json.dumps(unit), pure=False) for unit in units))
        errors, workers_seen = [], time.monotonic()
        while waiting:
            time.sleep(_POLL_SECONDS)
            for position in [position for position, future in waiting.items() if future.done()]:
                try:
                    outcome = waiting[position].result(timeout=CONNECT_SECONDS)
                except TimeoutError:  # the result went with its worker, and is being made again
                    break
                except Exception as error:
                    errors.append(f"{type(error).__name__}: {error}")
                else:
                    yield position, outcome
                del waiting[position]
            if (waiting or errors) and _count_workers(client, address):
                workers_seen = time.monotonic()
            elif waiting and time.monotonic() - workers_seen > WORKER_WAIT_SECONDS:
                raise RideMatchError(
                    f"the scheduler has had no workers for {WORKER_WAIT_SECONDS:g} s; "
                    f"start some with dask worker {address}. {_RESUME}"
                )
        if errors:
            raise RideMatchError(f"Dask could not run {len(errors)} of the batches ({errors[0]}). {_RESUME}")


def _count_workers(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return len(client.sync(client.scheduler.ncores, callback_timeout=4 * CONNECT_SECONDS))
    except (OSError, AttributeError, RuntimeError):  # a client that is closing has no scheduler
        pass
    raise RideMatchError(f"lost the Dask scheduler at {address!r}. {_RESUME}")


def _run_supervised(unit: str) -> Outcome:
    """On a Dask worker. The unit's process lasts only as long as the unit, and as a run wants its result."""
    import distributed

    worker = distributed.get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or worker.status.name in ("closing", "closed", "failed")

    with contextlib.closing(Supervisor(cancelled)) as supervisor:
        return supervisor.run(json.loads(unit))
