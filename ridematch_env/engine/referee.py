"""The one hook through which a learning track enforces its rules. Outside a learner's run there is no referee."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, Protocol

from ridematch_env.errors import RideMatchError

Request = Literal["start", "true_market", "queues", "ledger", "options"]

FOULS = "RIDEMATCH_FOULS"  # an environment variable: the file in which a learner's other processes note a foul
UNCOUNTED = (
    "the learner started an episode whose steps would not be counted, as gym.make, evaluate and Validator do, "
    "in any process. Take every env from run.env(), run.vector_env(n) or run.sb3_env(n)"
)


class Referee(Protocol):
    def allow(self, request: Request) -> None:
        """Raise, if one of the run's own simulators may not do this."""


def check_outsider(request: Request) -> None:
    """A simulator that belongs to no run may do anything, but start an episode while outsiders are barred."""
    if request == "start" and FOULS in os.environ:
        note_foul(UNCOUNTED)
        raise RideMatchError(UNCOUNTED)


def note_foul(why: str) -> None:
    """Let the run know of a broken rule, from whichever process, even if the learner then catches the error."""
    if (file := os.environ.get(FOULS)) and Path(file).exists():
        with Path(file).open("a", encoding="utf-8") as fouls:
            print(why, file=fouls)


@contextmanager
def outsiders_barred(file: Path) -> Iterator[None]:
    """Bar them in this process, and in all that it starts meanwhile."""
    os.environ[FOULS] = str(file)
    try:
        yield
    finally:
        del os.environ[FOULS]
