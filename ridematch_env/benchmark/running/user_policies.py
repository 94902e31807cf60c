"""Policies as the command line names them: a name, a saved agent, or `module:factory`."""

import hashlib
import importlib
import importlib.util
import inspect
import json
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from ridematch_env.errors import RideMatchError
from ridematch_env.policies import POLICY_NAMES, Policy, load_agent, make_policy
from ridematch_env.policies.factory import agent_path

_FACTORY = re.compile(r"(?P<module>[^\W\d]\w*(\.\w+)*|.+\.py):(?P<factory>[^\W\d]\w*)")


def is_factory(spec: str) -> bool:
    return bool(_FACTORY.fullmatch(spec)) and not Path(spec).exists()


def load_policy(spec: str, env: Any) -> Policy:
    """The policy that `spec` names. A factory is called with `env`, or with nothing if it takes nothing."""
    if not is_factory(spec):
        return make_policy(spec, env)
    module_name, factory_name = spec.rsplit(":", 1)
    try:
        factory = getattr(_import(module_name), factory_name)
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


def source_digest(spec: str) -> str | None:
    """A hash of a saved agent, or of the file that holds a factory. None for a name."""
    if spec in POLICY_NAMES:
        return None
    if is_factory(spec):
        path = _module_file(spec)
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path else None
    agent = load_agent(agent_path(spec))
    digest = hashlib.sha256(json.dumps(agent.settings, sort_keys=True).encode())
    for name in sorted(agent.weights):
        digest.update(agent.weights[name].tobytes())
    return digest.hexdigest()[:16]


def _module_file(spec: str) -> Path | None:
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
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[alias] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
