"""Running units of work on Dask. What goes wrong with the cluster is an error of the run, never a policy's failure."""

import contextlib
import queue
import time
import uuid
from collections.abc import Container, Sequence
from typing import Any

from ridematch_env.benchmark.harness.supervisor import Supervisor
from ridematch_env.benchmark.harness.units import Events, Progress, Unit, answer_of
from ridematch_env.errors import RideMatchError, import_extra

CONNECT_SECONDS = 15.0
WORKER_WAIT_SECONDS = 120.0
_POLL_SECONDS = 0.2
_RESUME = "Finished batches are kept, and the same command resumes"


def run_on_dask(units: Sequence[Unit[Any]], address: str, dropped: Container[int]) -> Events:
    """As `executors.execute`. Dask itself redoes the work of a worker that it loses."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RideMatchError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        topic, heard = f"ridematch-{uuid.uuid4().hex}", queue.SimpleQueue[Any]()
        client.subscribe_topic(topic, lambda event: heard.put(event[1]))
        # As JSON text, so that Dask does not take the unit's contents for keys of its own.
        waiting = {
            position: client.submit(_run_supervised, unit.to_json(), topic, position, pure=False)
            for position, unit in enumerate(units)
        }
        errors, workers_seen = [], time.monotonic()
        while waiting:
            time.sleep(_POLL_SECONDS)
            while not heard.empty():
                position, news = heard.get()
                if position in waiting:
                    yield position, Progress(news=news)
            for position in [position for position in waiting if position in dropped]:
                waiting.pop(position).cancel()
            for position in [position for position, future in waiting.items() if future.done()]:
                try:
                    answer = waiting[position].result(timeout=CONNECT_SECONDS)
                except TimeoutError:  # the result went with its worker, and is being made again
                    break
                except Exception as error:
                    errors.append(f"{type(error).__name__}: {error}")
                else:
                    yield position, units[position].read_outcome(answer)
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


def _run_supervised(unit: str, topic: str, position: int) -> dict[str, Any]:
    """On a Dask worker. The unit's process lasts only as long as the unit, and as a run wants its result."""
    import distributed

    worker = distributed.get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or worker.status.name in ("closing", "closed", "failed")

    def report(progress: Progress) -> None:
        if progress.news is not None:
            worker.log_event(topic, [position, progress.news])

    with contextlib.closing(Supervisor()) as supervisor:
        return answer_of(supervisor.run(Unit.from_json(unit), cancelled, report))
