"""Digests: short hashes that change when a policy does, so that a run knows which records are out of date."""

import ast
import functools
import hashlib
import inspect
import json
import os
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._jit import sources_of
from ridematch_env.benchmark.harness.user_modules import loaded_own_files, syntax_of
from ridematch_env.benchmark.harness.user_policies import is_factory, module_file, source_files
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market
from ridematch_env.policies import POLICY_NAMES, Policy, load_agent, make_policy
from ridematch_env.policies.factory import agent_path
from ridematch_env.policies.models.files import is_model_spec, model_files


def policy_digest(source: str, task: Task) -> str | None:
    """The digest of a policy on a task. None if it is not to be had here, which its run will report."""
    if source not in POLICY_NAMES:
        return source_digest(source)
    try:
        return content_digest(make_policy(source, task.make_env()))
    except RideMatchError:
        return None


def source_digest(source: str) -> str | None:
    """A hash of a saved agent or model, or of the code of a factory and its own modules. None for a name."""
    if source in POLICY_NAMES:
        return None
    if is_factory(source):
        hashes = code_hashes(source)
        return _hash(json.dumps(hashes, sort_keys=True).encode()) if hashes else None
    if is_model_spec(source):
        return _hash(b"".join(path.read_bytes() for path in model_files(source)))
    agent = load_agent(agent_path(source))
    weights = (agent.weights[name].tobytes() for name in sorted(agent.weights))
    return _hash(b"".join([json.dumps(agent.settings, sort_keys=True).encode(), *weights]))


def identity_of(record: Any) -> tuple[str, ...]:
    """Equal for records of one policy or learner on any task, wherever its files lay."""
    if record.source in POLICY_NAMES or record.digest is None:  # a named policy has a digest for each task
        return (record.source,)
    if not is_factory(record.source):
        return (record.digest,)
    digest = record.digest
    if record.imports:
        digest = _hash("".join([digest, *sorted(record.imports.values())]).encode())
    return digest, record.source.rpartition(":")[2]


def is_digest_of(digest: str, source: str) -> bool:
    """Whether it is a factory's digest as versions before 0.4 made it: a hash of its one file, byte for byte."""
    path = module_file(source) if is_factory(source) else None
    return path is not None and _hash(path.read_bytes()) == digest


def code_hashes(source: str) -> dict[str, str]:
    """By name, a hash of each module that makes up a user's factory or learner."""
    return {name: _code_hash(path) for name, path in source_files(source).items()}


def further_imports(source: str, known: Container[str], since: float) -> dict[str, str]:
    """A hash of each file of the user's that this process loaded, beyond the `known` modules of `source`.

    Such files are found through `sys.path` or `importlib`. One that was written after `since` matches no hash.
    """
    if not is_factory(source):
        return {}
    further = loaded_own_files() - {path.resolve() for name, path in source_files(source).items() if name in known}
    return {
        os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path): (
            _code_hash(path) if path.stat().st_mtime < since else "edited in mid-run"
        )
        for path in sorted(further)
    }


def imports_are_unchanged(imports: Mapping[str, str]) -> bool:
    return all(Path(file).is_file() and _code_hash(Path(file)) == then for file, then in imports.items())


def _code_hash(path: Path) -> str:
    """Comments, docstrings and layout are no part of it."""
    syntax = syntax_of(path)
    return _hash(path.read_bytes()) if syntax is None else _syntax_hash(syntax)


@functools.lru_cache(maxsize=256)
def _syntax_hash(syntax: ast.Module) -> str:
    return _hash(json.dumps(_outline(syntax)).encode())


def _outline(node: Any) -> Any:
    """A syntax tree as JSON. Unlike `ast.dump`, it leaves out empty fields, which newer Pythons add."""
    if isinstance(node, list):
        return [_outline(each) for each in node if not _is_docstring(each)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {name: _outline(value) for name, value in ast.iter_fields(node) if value is not None and value != []}
    return [type(node).__name__, fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def content_digest(policy: Policy) -> str:
    """A hash of all that one of our own policies holds when it is new, and of the code that runs it."""
    modules: set[str] = set()
    content = _describe(policy, modules, ())
    return _hash(json.dumps([content, _code_of(modules)]).encode())


def _describe(value: Any, modules: set[str], within: tuple[int, ...]) -> Any:
    """`value` as JSON that is the same on any machine. The modules of its classes and functions go in `modules`."""
    if id(value) in within:
        return None
    describe = functools.partial(_describe, modules=modules, within=(*within, id(value)))
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float | np.ndarray | np.generic):
        return _sketch(np.asarray(value))
    if isinstance(value, bytes):
        return _hash(value)
    if isinstance(value, Market):
        return value.fingerprint
    if isinstance(value, Mapping):
        return sorted(([str(key), describe(each)] for key, each in value.items()), key=lambda pair: pair[0])
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    value = getattr(value, "py_func", value)  # a kernel
    if inspect.isfunction(value):
        modules.update([value.__module__] if _is_ours(value) else [])
        return [value.__name__, [describe(cell.cell_contents) for cell in value.__closure__ or ()]]
    ours = [kind.__module__ for kind in type(value).__mro__ if _is_ours(kind)]
    modules.update(ours)
    return [type(value).__name__, describe(getattr(value, "__dict__", None)) if ours else None]


def _is_ours(definition: Any) -> bool:
    return str(definition.__module__).startswith("ridematch_env.")


def _sketch(array: np.ndarray) -> Any:
    """An array's shape, its largest magnitude, and a weighted sum of its values.

    The last bits of a computed table differ between machines. Among millions of values, some would round
    differently at any precision, so only the sum is rounded. It notices one value that moves by 1e-5 of the largest.
    """
    if array.dtype.kind != "f":
        return [array.shape, _hash(array.astype("<i8").tobytes()) if array.dtype.kind in "biu" else array.tolist()]
    values = array.astype(np.float64).ravel()
    finite = np.isfinite(values)
    scale = float(np.abs(values[finite]).max(initial=0))
    values = np.where(finite, values / (scale or 1), 2 * np.sign(np.nan_to_num(values)))
    bits = np.random.PCG64(0).random_raw(len(values))  # unlike a Generator's draws, fixed for all numpy versions
    weights = (bits / 2.0**64 + 1) * np.where(bits & np.uint64(1), 1, -1)
    return [array.shape, f"{scale:.6e}", round(float((values * weights).sum()) * 1e5)]


def _code_of(modules: Iterable[str]) -> list[str]:
    """The text of the code that chooses: these modules, and the policy and engine modules that they import."""
    package, files = Path(__file__).parents[2], {file for module in modules for file in sources_of(module)}
    choosing = (file for file in files if file.relative_to(package).parts[0] in ("policies", "engine"))
    return [file.read_text(encoding="utf-8") for file in sorted(choosing, key=Path.as_posix)]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
