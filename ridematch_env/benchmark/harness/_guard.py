"""A script that ends a worker and all its descendants, on a line of input or when its supervisor dies.

It is a process apart, since a policy that holds the interpreter's lock would block any thread in the worker.
"""

import contextlib
import os
import signal
import sys

import psutil


def end_family(pid: int) -> None:
    family = []
    with contextlib.suppress(psutil.Error):
        worker = psutil.Process(pid)
        family = [worker, *worker.children(recursive=True)]
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)  # reaches those whose parent has died already


if __name__ == "__main__":
    sys.stdin.readline()
    end_family(int(sys.argv[1]))
