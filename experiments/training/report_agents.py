"""After experiments/training/train_agents.py: choose the agents to ship, then measure every run on the suite's seeds.

    python -m experiments.training.report_agents

Choices use validation seeds alone. Results go to experiments/results/learning.json.
"""

import json
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from experiments.training.train_agents import SCRIPTS, SEEDS, VALIDATION, command, run_folder
from ridematch_env import Evaluation, evaluate
from ridematch_env._files import write_atomic
from ridematch_env.benchmark.tasks import FULL_SUITE, find_task
from ridematch_env.policies.factory import TRAINED
from ridematch_env.training import Validator

RESULTS = Path("experiments/results/learning.json")
SELECTION_EPISODES = {"small": 512, "uniform": 64, "melbourne": 16}


@cache
def on_test_seeds(policy: str, scenario: str) -> Evaluation:
    return evaluate(policy, scenario, seeds=find_task(FULL_SUITE, scenario).seeds, threads=1)


def measure_run(scenario: str, method: str, seed: int) -> dict[str, Any]:
    folder = run_folder(scenario, method, seed)
    notes, agent = json.loads((folder / "run.json").read_text(encoding="utf-8")), str(folder / "agent")
    result = on_test_seeds(agent, scenario)
    against = ("bi", "priced", "optimal") if scenario == "small" else ("bi", "priced")
    return {
        "scenario": scenario,
        "method": method,
        "seed": seed,
        "command": f"python {command(scenario, method)}",
        "seconds": notes["seconds"],
        "validation": Validator(scenario, SELECTION_EPISODES[scenario]).evaluate(agent).reward_rate,
        "reward_rate": result.estimate(),
        "versus": {name: result.minus(on_test_seeds(name, scenario)) for name in against},
    }


def ship(runs: list[dict[str, Any]]) -> None:
    """Copy each method's best run into the package, and name each scenario's best method."""
    best_method = json.loads((TRAINED / "best.json").read_text(encoding="utf-8"))
    for scenario in VALIDATION:
        for run in sorted((run for run in runs if run["scenario"] == scenario), key=lambda run: run["validation"]):
            target = TRAINED / f"{scenario}-{run['method']}"
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(run_folder(scenario, run["method"], run["seed"]) / "agent", target)
            best_method[scenario] = run["method"]
    write_atomic(TRAINED / "best.json", json.dumps(best_method, indent=2) + "\n")


def main() -> None:
    jobs = [(scenario, method, seed) for scenario in VALIDATION for method in SCRIPTS for seed in SEEDS]
    with ProcessPoolExecutor(2) as pool:
        runs = list(pool.map(measure_run, *zip(*jobs, strict=True)))
    ship(runs)
    write_atomic(RESULTS, json.dumps({"runs": runs}, indent=1) + "\n")


if __name__ == "__main__":
    main()
