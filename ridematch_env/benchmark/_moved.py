"""Module paths that programs and pickles may name, and where their contents live."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_HOMES = {
    "episodes": "evaluation.episodes",
    "evaluation": "evaluation.evaluation",
    "intervals": "evaluation.intervals",
    "page": "benchmark.ranking.page",
    "plots": "benchmark.ranking.plots",
    "reports": "benchmark.ranking.reports",
    "user_policies": "benchmark.running.user_policies",
}


def keep_old_paths() -> dict[str, ModuleType]:
    """Register `ridematch_env.benchmark.NAME` for each name. Its home is imported on first use."""
    modules = {name: ModuleType(f"{__package__}.{name}") for name in _HOMES}
    for name, module in modules.items():
        vars(module)["__getattr__"] = partial(_look_up, f"ridematch_env.{_HOMES[name]}")
        sys.modules[module.__name__] = module
    return modules


def _look_up(home: str, name: str) -> Any:
    if name == "__all__":
        return [each for each in vars(importlib.import_module(home)) if not each.startswith("_")]
    if name.startswith("__"):  # tools probe every loaded module for these
        raise AttributeError(name)
    return getattr(importlib.import_module(home), name)
