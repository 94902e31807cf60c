"""Policies as the command line names them: a name, a saved agent, `sb3:model.zip` or `module:factory`."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ridematch_env.errors import RideMatchError
from ridematch_env.policies import POLICY_NAMES, ModelMismatchError, Policy, load_agent, make_policy
from ridematch_env.policies.factory import GENERAL_NAMES, TRAINED_NAMES, agent_path
from ridematch_env.policies.models import is_model, is_model_spec, model_files

_FACTORY = re.compile(r"(?P<module>[^\W\d]\w*(\.\w+)*|.+\.py):(?P<factory>[^\W\d]\w*)")
_entry_folders: set[str] = set()  # put on sys.path for a path/to/file.py


def is_factory(spec: str) -> bool:
    if is_model_spec(spec) and module_file(spec) is None:  # a user's module may be named sb3
        return False
    return bool(_FACTORY.fullmatch(spec)) and not _exists(spec)


def runs_code(spec: str) -> bool:
    """Whether loading it runs code that is not ours. Only the user's own command may ask for that."""
    return is_factory(spec) or is_model_spec(spec)


def is_trained(spec: str) -> bool:
    """Whether it is known to be the outcome of one training run: a shipped agent, a saved one or a model."""
    if spec in POLICY_NAMES:
        return spec in ("learned", *TRAINED_NAMES, *GENERAL_NAMES)
    return is_model_spec(spec) or not _FACTORY.fullmatch(spec)


def split_name(text: str) -> tuple[str, str]:
    """The name, or "", and the source in "[NAME=]SOURCE". Both may hold "=": the longest source that exists wins."""
    splits = [("", text), *((text[:at], text[at + 1 :]) for at, char in enumerate(text) if char == "=")]
    for name, source in splits:
        if _is_found(source):
            return name, source.lower() if source.lower() in POLICY_NAMES else source
    return splits[0] if len(splits) == 1 or re.search(r"[/\\:]", splits[1][0]) else splits[1]


def _is_found(spec: str) -> bool:
    try:
        if is_factory(spec):
            return module_file(spec) is not None
        return bool(model_files(spec)) if is_model_spec(spec) else spec.lower() in POLICY_NAMES or _exists(spec)
    except (RideMatchError, OSError):
        return False


def _exists(spec: str) -> bool:
    return bool(spec) and os.path.exists(os.path.expanduser(spec))  # noqa: PTH110, PTH111  pathlib's may raise


def load_function(spec: str) -> Any:
    """What `module:name` names. This runs the module."""
    module_name, name = spec.rsplit(":", 1)
    return getattr(_import(module_name), name)


def load_policy(spec: str, env: Any, after_import: Callable[[], None] = lambda: None) -> Policy:
    """The policy that `spec` names. A factory is called with `env`, or with nothing if it takes nothing."""
    if not is_factory(spec):
        return make_policy(spec, env)
    try:
        factory = load_function(spec)
        after_import()
        policy = factory(env) if inspect.signature(factory).parameters else factory()
    except ModelMismatchError:
        raise
    except Exception as error:
        raise RideMatchError(f"cannot make the policy {spec!r}: {type(error).__name__}: {error}") from error
    if not (callable(policy) or is_model(policy)):
        raise RideMatchError(f"{spec!r} must return a callable (observation, info) -> action, not {policy!r}")
    return make_policy(policy, env)


def check_source(spec: str) -> None:
    """Refuse a misspelt name or an unreadable file at once. A factory's faults show when it runs."""
    if is_factory(spec) or spec in POLICY_NAMES:
        return
    if is_model_spec(spec):
        model_files(spec)
    else:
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
