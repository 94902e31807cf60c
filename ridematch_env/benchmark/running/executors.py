"""Where units of work run: in local processes or on Dask. Either way, a supervised worker process runs them."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import IO, Any

from ridematch_env.errors import RideMatchError, import_extra

ATTEMPTS = 3
LOADING_SECONDS = 60.0  # a factory has at least this long
_CONNECT_SECONDS = 15
_WORKER_WAIT_SECONDS = 120
_START_WORKER = "from ridematch_env.benchmark.running.worker import main; main()"

Unit = dict[str, Any]
Outcome = dict[str, Any]


class Supervisor:
    """Runs units in a child process. It redoes a unit whose process dies, and stops one whose policy hangs."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._closed = False

    def run(self, unit: Unit) -> Outcome:
        seed, status = unit["seeds"][0], None
        for _ in range(ATTEMPTS):
            if self._closed:
                break
            process = self._process or self._start()
            with contextlib.suppress(OSError):  # a dead process shows below, as the end of its messages
                print(json.dumps(unit), file=process.stdin, flush=True)
            limits = {"deciding": unit["timeout"], "loading": max(unit["timeout"], LOADING_SECONDS), None: None}
            stage = None
            try:
                while (message := self._messages.get(timeout=limits[stage])) is not None:
                    if "outcome" in message:
                        return message["outcome"]
                    stage, seed = message["stage"], message.get("seed", seed)
            except queue.Empty:
                self._stop()
                doing = "a decision" if stage == "deciding" else "the factory"
                return {"failure": {"seed": seed, "cause": f"timed out: {doing} took over {limits[stage]:g} s"}}
            status = self._stop()
        return {"failure": {"seed": seed, "cause": f"its process died {ATTEMPTS} times (exit status {status})"}}

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> subprocess.Popen[str]:
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START_WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=one_thread | dict(os.environ),
        )
        self._messages: queue.Queue[dict[str, Any] | None] = queue.Queue()
        threading.Thread(target=_relay, args=(process.stdout, self._messages), daemon=True).start()
        return process

    def _stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None or process.stdin is None:
            return None
        process.kill()
        with contextlib.suppress(OSError):
            process.stdin.close()
        return process.wait()


def _relay(lines: IO[str], messages: queue.Queue[dict[str, Any] | None]) -> None:
    with lines:
        for line in lines:
            with contextlib.suppress(ValueError):  # half a line from a killed process
                messages.put(json.loads(line))
    messages.put(None)


def run_locally(units: Sequence[Unit], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Yield each unit's position and outcome, as they finish."""
    supervisors = [Supervisor() for _ in range(workers)]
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
        pool.shutdown(wait=False, cancel_futures=True)
        for supervisor in supervisors:
            supervisor.close()


def run_on_dask(units: Sequence[Unit], address: str) -> Iterator[tuple[int, Outcome]]:
    """As `run_locally`. Dask itself redoes the work of a worker that it loses."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RideMatchError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise RideMatchError(f"the scheduler has no workers; start some with dask worker {address}") from None
        # As JSON text, so that Dask does not take the unit's contents for keys of its own.
        futures = [client.submit(_run_supervised, json.dumps(unit), client.id, pure=False) for unit in units]
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            position = positions[future.key]
            try:
                outcome = future.result()
            except Exception as error:
                cause = f"Dask could not run it: {type(error).__name__}: {error}"
                outcome = {"failure": {"seed": units[position]["seeds"][0], "cause": cause}}
            yield position, outcome


_on_this_thread = threading.local()


def _run_supervised(unit: str, run_id: str) -> Outcome:
    """On a Dask worker. Each run gets a new process, so that it imports the user's modules as they now are."""
    if getattr(_on_this_thread, "run_id", None) != run_id:
        if hasattr(_on_this_thread, "supervisor"):
            _on_this_thread.supervisor.close()
        _on_this_thread.run_id, _on_this_thread.supervisor = run_id, Supervisor()
    return _on_this_thread.supervisor.run(json.loads(unit))
