"""Store the duals of the suites' markets in the package, so that their results do not depend on the version of HiGHS.

It also stores the bound of each seed's true market on the suites' uncertain tasks, so that nobody waits for those.

    python -m experiments.suites.ship_prices                           # whatever the suites lack
    python -m experiments.suites.ship_prices generated-0 generated-1   # further markets

Published records rest on the stored duals, so a file is kept unless you pass --replace. shipped/index.json says which
solver made each. Method 1 is that of commit 3eed876: to make suite v1's files again, install the highspy that the index
names, and run

    python -m experiments.suites.ship_prices --suite v1 --replace --checkout FOLDER_WITH_THAT_COMMIT
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import numpy as np

from ridematch_env import Market, make_market, save_scenario
from ridematch_env._files import pack_arrays, unpack_arrays, write_atomic
from ridematch_env._text import tolerate_console
from ridematch_env.benchmark.tasks import SUITES, Task
from ridematch_env.errors import RideMatchError
from ridematch_env.evaluation import ceilings
from ridematch_env.solvers.decomposition import find_duals
from ridematch_env.solvers.prices import shipped_file, solver_name

_SOLVE = (
    "import sys; from ridematch_env.solvers import solve_relaxation;"
    "solve_relaxation(sys.argv[1], allow_reject=sys.argv[2] == 'True')"
)


def ship(name: str, market: Market, allow_reject: bool, checkout: Path | None = None) -> None:
    if checkout is None:
        duals, solver = find_duals(market, allow_reject, progress=True), solver_name()
        if duals.pop("looseness").any():
            raise RideMatchError(f"{name}: the bound is loose, so its prices are not fit to ship")
    else:
        duals, solver = _first_method(market, allow_reject, checkout), f"method-1-highspy-{metadata.version('highspy')}"
    file = shipped_file(market, allow_reject)
    index_file = file.with_name("index.json")
    index = json.loads(index_file.read_text(encoding="utf-8")) if index_file.exists() else {}
    write_atomic(file, pack_arrays(duals))
    write_atomic(index_file, json.dumps(index | {file.name: {"market": name, "solver": solver}}, indent=1) + "\n")


def ship_true_bounds(task: Task, replace: bool) -> int:
    """Say how many were solved."""
    bounds, solved = ceilings.shipped_bounds(), 0
    for episode in ceilings.true_episodes(task.make_env(), task.seeds):
        if replace or episode.key not in bounds:
            bounds[episode.key], solved = episode.solve(), solved + 1
            write_atomic(ceilings.SHIPPED_BOUNDS, json.dumps(bounds, indent=1) + "\n")
    return solved


def _first_method(market: Market, allow_reject: bool, checkout: Path) -> dict[str, np.ndarray]:
    """The duals that the first release, in `checkout`, leaves in an empty cache."""
    if not (checkout / "ridematch_env").is_dir():
        raise RideMatchError(f"{checkout} is not a checkout of RideMatch")
    with tempfile.TemporaryDirectory() as folder:
        save_scenario(market, scenario := Path(folder, "market.json"))
        command = [sys.executable, "-W", "error::UserWarning", "-c", _SOLVE, str(scenario), str(allow_reject)]
        subprocess.run(command, cwd=checkout, env=os.environ | {"RIDEMATCH_CACHE_DIR": folder}, check=True)
        for entry in Path(folder).glob("relaxation-1-*.npz"):
            return unpack_arrays(entry.read_bytes())
    raise RideMatchError(f"{checkout} does not hold the first release's solver")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", help="markets to ship in place of the suites'")
    parser.add_argument("--allow-reject", action="store_true", help="for the scenarios named")
    parser.add_argument("--suite", choices=list(SUITES), help="only this suite")
    parser.add_argument("--replace", action="store_true", help="also solve those that ship already")
    parser.add_argument("--checkout", type=Path, help="solve with the first release, which is in this folder")
    args = parser.parse_args(arguments)
    tasks = [task for suite, tasks in SUITES.items() if args.suite in (None, suite) for task in tasks]
    try:
        wanted = [(name, make_market(name), args.allow_reject) for name in args.scenarios]
        wanted = wanted or [(task.name, task.market, task.allow_reject) for task in tasks]
        done: set[Path] = set()
        for name, market, allow_reject in wanted:
            file = shipped_file(market, allow_reject)
            if file not in done and (args.replace or not file.exists()):
                ship(name, market, allow_reject, args.checkout)
                done.add(file)
                print(f"{name}: wrote {file.name}, {file.stat().st_size / 1e3:.0f} kB")
        for task in () if args.scenarios else tasks:
            if task.uncertainty.hides_truth and (solved := ship_true_bounds(task, args.replace)):
                print(f"{task.name}: wrote the bounds of {solved} true markets")
    except RideMatchError as error:
        parser.error(str(error))


if __name__ == "__main__":
    tolerate_console()
    main()
