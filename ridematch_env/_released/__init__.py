"""Module paths that programs and pickles of earlier releases may name. Nothing in the package uses them.

Each file here is a table: an old module, and the module or modules that have its contents now.
"""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ridematch_env._released import benchmark, engine, importing, others

_PREFIX = "ridematch_env."
HOMES = {
    _PREFIX + old: [_PREFIX + home for home in homes.split()]
    for table in (benchmark, engine, importing, others)
    for old, homes in table.HOMES.items()
}


class _OldModules:
    """An importer of last resort. It makes a module that looks each name up in its new homes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


def old_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module or a package, which finds the submodules and the names that it used to have."""
    return partial(_look_up, module)


def _look_up(module: str, name: str) -> Any:
    if f"{module}.{name}" in HOMES:
        return importlib.import_module(f"{module}.{name}")
    homes = map(importlib.import_module, HOMES.get(module, ()))
    if name == "__all__" and module in HOMES:
        return [each for home in homes for each in vars(home) if not each.startswith("_")]
    for home in () if name.startswith("__") else homes:  # tools probe every loaded module for such names
        if name in vars(home):
            return vars(home)[name]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


sys.meta_path.append(_OldModules())
