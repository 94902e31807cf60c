"""A worker process. It reads units of work as lines of JSON, and answers with lines of JSON.

While a user's code runs it reports which seed is in play, so that its supervisor can tell a hang and name it.
"""

import contextlib
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

from ridematch_env._text import tolerate_console
from ridematch_env.benchmark.harness.playing import EpisodeError, cause_of
from ridematch_env.benchmark.harness.timing import Clocks, running_clocks
from ridematch_env.benchmark.harness.units import Failed, Unit, UsageError, answer_of
from ridematch_env.policies import ModelMismatchError

_GUARD_SECONDS = 10


def run_unit(unit: Unit[Any], clocks: Clocks) -> Any:
    """Its result, or a `Failed`."""
    try:
        if Path(unit.folder).is_dir():
            os.chdir(unit.folder)
        unit.check_unchanged()
        return unit.perform(clocks)
    except UsageError as error:
        return Failed(unit.seeds[0], str(error), "usage")
    except ModelMismatchError as error:
        return Failed(unit.seeds[0], str(error), "misfit")
    except (Exception, SystemExit) as error:
        return Failed(error.seed if isinstance(error, EpisodeError) else unit.seeds[0], cause_of(error))


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a policy prints goes to standard error
    tolerate_console()

    def send(message: dict[str, Any]) -> None:
        with contextlib.suppress(OSError):  # the supervisor is gone, and the guard is about to end this process
            print(json.dumps(message), file=answers, flush=True)

    for line in requests:
        with running_clocks(send) as clocks:
            outcome = run_unit(Unit.from_json(line), clocks)
        sys.stdout.flush()
        send({"outcome": answer_of(outcome)})
    time.sleep(_GUARD_SECONDS)  # the guard finds this process's children through it
