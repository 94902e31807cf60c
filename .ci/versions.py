"""Run the quick tests on newer Pythons, and on the lowest versions of the base dependencies that we declare.

    python .ci/versions.py [3.12] [3.13] [lowest]

Each gets a fresh venv in build/venvs, with the built package, pytest and hypothesis. The lowest versions are read
from pyproject.toml, which tox can do only through uv.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PYTHONS = {"3.12": "3.12", "3.13": "3.13", "lowest": PROJECT["requires-python"].removeprefix(">=")}
# These need no extra.
TESTS = ("envs/test_env", "solvers/test_whittle", "solvers/test_prices", "benchmark/test_leaderboard", "cli/test_cli")
QUICK = ("-m", "not slow", "-k", "not check_env")  # Gymnasium's checker draws, which needs matplotlib


def find_python(version: str) -> str | None:
    """An interpreter of this version that starts: on the PATH, or in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    check = f"import sys, ensurepip; sys.exit('%d.%d' % sys.version_info[:2] != {version!r})"
    for python in filter(None, [shutil.which(f"python{version}"), *map(str, pyenv.glob(f"{version}.*/bin/python"))]):
        if subprocess.run([python, "-c", check], capture_output=True).returncode == 0:
            return python
    return None


def passes(name: str, python: str) -> bool:
    venv = ROOT / "build/venvs" / name
    inside = venv / ("Scripts" if os.name == "nt" else "bin")
    pins = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"] if name == "lowest"]
    steps: list[list[str | Path]] = [
        [python, "-m", "venv", "--clear", venv],
        [inside / "pip", "install", "-q", "--no-compile", "--prefer-binary", ".", "pytest", "hypothesis", *pins],
        [inside / "ridematch", "compile"],  # numba's versions differ in what they can compile
        [inside / "pytest", "-q", "--tb=short", *QUICK, *(f"tests/{each}.py" for each in TESTS)],
    ]
    print(f"== {name}: {python}", *pins, flush=True)
    return all(subprocess.run(step, cwd=ROOT).returncode == 0 for step in steps)


def main(names: list[str]) -> str | None:
    """What went wrong, if anything did."""
    if unknown := [name for name in names if name not in PYTHONS]:
        return f"unknown: {', '.join(unknown)}. Choose from {', '.join(PYTHONS)}"
    found = {name: python for name in names if (python := find_python(PYTHONS[name]))}
    if missing := [f"python{PYTHONS[name]}" for name in names if name not in found]:
        return f"not found on the PATH or in pyenv, or without its venv module: {', '.join(missing)}"
    failed = [name for name, python in found.items() if not passes(name, python)]
    return f"failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(PYTHONS)))
