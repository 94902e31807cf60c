"""Train every published agent: three methods on three scenarios, with three seeds each.

    python -m experiments.training.train_agents

Finished runs are kept and interrupted ones resume. experiments/training/report_agents.py takes it from there.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SEEDS = (0, 1, 2)
SCRIPTS = {"td": "train_td_values.py", "ppo-warm": "train_ppo_warm.py", "ppo-scratch": "train_ppo_scratch.py"}

_SMALL = "--num-envs 512 --rollout-steps 256 --batch-size 4096 --entropy 0.01"
_CITY = "--steps 4000000 --evaluations 6 --discount-minutes 1 --trace-minutes 0.5"
VALIDATION = {
    "small": "--validation-episodes 128",
    "uniform": "--validation-minutes 60",
    "melbourne": "--validation-minutes 60",
}
RECIPES = {
    ("small", "td"): "--steps 20000000",
    ("small", "ppo-warm"): f"--steps 4000000 {_SMALL} --no-shaping --discount-minutes 20",
    ("small", "ppo-scratch"): f"--steps 6000000 {_SMALL}",
    ("uniform", "td"): "--steps 100000000",
    ("uniform", "ppo-warm"): _CITY,
    ("uniform", "ppo-scratch"): _CITY,
    ("melbourne", "td"): "--steps 1200000000 --evaluations 6 --exploration 0.2 --validation-episodes 2000",
    ("melbourne", "ppo-warm"): "--steps 4000000 --evaluations 6 --discount-minutes 0",
    ("melbourne", "ppo-scratch"): _CITY,
}


def command(scenario: str, method: str) -> str:
    return f"agents/{SCRIPTS[method]} --scenario {scenario} {RECIPES[scenario, method]} {VALIDATION[scenario]}"


def run_folder(scenario: str, method: str, seed: int) -> Path:
    return Path("runs", f"{scenario}-{method}-{seed}")


def train(scenario: str, method: str, seed: int) -> None:
    arguments = [*command(scenario, method).split(), "--seed", str(seed)]
    notes = run_folder(scenario, method, seed) / "run.json"
    if notes.exists():
        run = json.loads(notes.read_text(encoding="utf-8"))
        if run["curve"][-1][0] >= run["arguments"]["steps"]:
            return
        arguments.append("--resume")
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *arguments], check=True, env=os.environ | one_thread)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="runs at a time")
    parser.add_argument("--scenario", action="append", choices=list(VALIDATION), help="only these")
    args = parser.parse_args()
    jobs = [(*recipe, seed) for recipe in RECIPES for seed in SEEDS if recipe[0] in (args.scenario or VALIDATION)]
    with ThreadPoolExecutor(args.workers) as pool:
        list(pool.map(lambda job: train(*job), jobs))
