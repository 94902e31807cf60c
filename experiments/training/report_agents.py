"""After experiments/training/train_agents.py: choose the agents to ship, then measure every run on the suite's seeds.

    python -m experiments.training.report_agents

Choices use validation seeds alone. Results go to experiments/results/learning.json, with a picture.
"""

import json
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from experiments.training.train_agents import SCRIPTS, SEEDS, VALIDATION, command, run_folder
from ridematch_env import Evaluation, evaluate, make_market
from ridematch_env._drawing import POLICY_COLORS, save_figure, tidy
from ridematch_env._files import write_atomic
from ridematch_env.benchmark.tasks import FULL_SUITE, find_task
from ridematch_env.learning import Validator
from ridematch_env.learning.runs import RunArgs
from ridematch_env.policies.factory import TRAINED

RESULTS = Path("experiments/results/learning.json")
PICTURE = Path("docs/images/learning.png")
SELECTION_EPISODES = {"small": 512, "uniform": 64, "melbourne": 16}
METHOD_COLORS = {"td": "#d55e00", "ppo-warm": "#7b3294", "ppo-scratch": "#8c8c8c"}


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
        "curve": notes["curve"],
    }


def reference_lines(scenario: str, method: str) -> dict[str, float]:
    """BI and priced on the episodes that a method's learning curves were measured on."""
    used = json.loads((run_folder(scenario, method, 0) / "run.json").read_text(encoding="utf-8"))["arguments"]
    args = RunArgs(validation_episodes=used["validation_episodes"], validation_minutes=used["validation_minutes"])
    validator = args.validator(make_market(scenario))
    return {name: validator.evaluate(name).reward_rate for name in ("bi", "priced")}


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


def draw(results: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(12, 8), layout="constrained")
    for row, scenario in zip(figure.subplots(3, 3, sharey="row"), VALIDATION, strict=True):
        test = results["test"][scenario]
        for axes, method in zip(row, SCRIPTS, strict=True):
            lines = results["validation"][f"{scenario}-{method}"]
            for run in results["runs"]:
                if (run["scenario"], run["method"]) == (scenario, method):
                    steps, rates = zip(*run["curve"], strict=True)
                    gains = [100 * (rate / lines["bi"] - 1) for rate in rates]
                    axes.plot([step / 1e6 for step in steps], gains, ".-", color=METHOD_COLORS[method], lw=1)
            levels = {"bi": 1, "priced": lines["priced"] / lines["bi"], "bound": test["bound"] / test["bi"]}
            for name, level in levels.items():
                axes.axhline(100 * (level - 1), color=POLICY_COLORS[name], ls="--", lw=1, label=name)
            axes.set(title=f"{scenario.title()}: {method}", ylim=(-12, 19), xlim=(0, None))
            tidy(axes)
        row[0].set_ylabel("% above BI on validation")
    figure.supxlabel(
        "millions of arrivals; a line for each training seed. Untrained networks start below the frame.", size=10
    )
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    jobs = [(scenario, method, seed) for scenario in VALIDATION for method in SCRIPTS for seed in SEEDS]
    with ProcessPoolExecutor(2) as pool:
        runs = list(pool.map(measure_run, *zip(*jobs, strict=True)))
    ship(runs)
    results: dict[str, Any] = {"runs": runs, "test": {}, "validation": {}}
    for scenario in VALIDATION:
        task = find_task(FULL_SUITE, scenario)
        bound, optimum = task.ceilings()
        bi = on_test_seeds("bi", scenario).reward_rate
        results["test"][scenario] = {"episodes": task.episodes, "bi": bi, "bound": bound, "optimum": optimum}
        results["validation"] |= {f"{scenario}-{method}": reference_lines(scenario, method) for method in SCRIPTS}
    write_atomic(RESULTS, json.dumps(results, indent=1) + "\n")
    save_figure(draw(results), PICTURE)


if __name__ == "__main__":
    main()
