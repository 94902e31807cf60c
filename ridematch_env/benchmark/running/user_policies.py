"""Policies as the command line names them: a name, a saved agent, or `module:factory`."""

import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ridematch_env.errors import RideMatchError
from ridematch_env.policies import POLICY_NAMES, Policy, load_agent, make_policy
from ridematch_env.policies.factory import GENERAL_NAMES, TRAINED_NAMES, agent_path

_FACTORY = re.compile(r"(?P<module>[^\W\d]\w*(\.\w+)*|.+\.py):(?P<factory>[^\W\d]\w*)")
_entry_folders: set[str] = set()  # put on sys.path for a path/to/file.py


def is_factory(spec: str) -> bool:
    return bool(_FACTORY.fullmatch(spec)) and not Path(spec).exists()


def is_trained(spec: str) -> bool:
    """Whether it is known to be the outcome of one training run: a shipped agent, or a saved one."""
    return spec in ("learned", *TRAINED_NAMES, *GENERAL_NAMES) if spec in POLICY_NAMES else not _FACTORY.fullmatch(spec)


def load_policy(spec: str, env: Any, after_import: Callable[[], None] = lambda: None) -> Policy:
    """The policy that `spec` names. A factory is called with `env`, or with nothing if it takes nothing."""
    if not is_factory(spec):
        return make_policy(spec, env)
    module_name, factory_name = spec.rsplit(":", 1)
    try:
        factory = getattr(_import(module_name), factory_name)
        after_import()
        policy = factory(env) if inspect.signature(factory).parameters else factory()
    except Exception as error:
        raise RideMatchError(f"cannot make the policy {spec!r}: {type(error).__name__}: {error}") from error
    if not callable(policy):
        raise RideMatchError(f"{spec!r} must return a callable (observation, info) -> action, not {policy!r}")
    return policy


def check_source(spec: str) -> None:
    """Refuse a misspelt name or an unreadable agent at once. A factory's faults show when it runs."""
    if not is_factory(spec) and spec not in POLICY_NAMES:
        load_agent(agent_path(spec))


def module_file(spec: str) -> Path | None:
    """The source file of a factory's module, found without running it; None if it is not on this machine."""
    name = spec.rsplit(":", 1)[0]
    if name.endswith(".py"):
        return Path(name) if Path(name).is_file() else None
    for folder in (Path.cwd(), *map(Path, sys.path)):
        base = folder.joinpath(*name.split("."))
        for path in (base.with_suffix(".py"), base / "__init__.py"):
            if path.is_file():
                return path
    return None


def _import(name: str) -> ModuleType:
    if not name.endswith(".py"):
        if str(Path.cwd()) not in sys.path:
            sys.path.insert(0, str(Path.cwd()))
        return importlib.import_module(name)
    path = Path(name).resolve()
    alias = f"_ridematch_policy_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(alias, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{name} is not a Python file")
    _import_neighbours_from(path.parent)
    sys.modules[alias] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import_neighbours_from(folder: Path) -> None:
    """Make the modules in `folder` importable, in place of those of the same names beside earlier entries."""
    if str(folder) in sys.path and str(folder) not in _entry_folders:
        return
    _entry_folders.add(str(folder))
    others = [entry for entry in sys.path if entry in _entry_folders and entry != str(folder)]
    sys.path[:] = [*(entry for entry in sys.path if entry not in _entry_folders), str(folder), *others]
    for name, module in list(sys.modules.items()) if others else ():
        top = name.partition(".")[0]
        if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
            origin = Path(getattr(module, "__file__", None) or "")
            if top != "ridematch_env" and any(_is_from(origin, Path(other, top)) for other in others):
                del sys.modules[name]


def _is_from(file: Path, module: Path) -> bool:
    return file == module.with_suffix(".py") or file.is_relative_to(module)
