"""The API reference: a page for each public module, from its docstrings."""

import importlib
import inspect
import re
from pathlib import Path
from types import ModuleType

MODULES = (
    "ridematch_env",
    "ridematch_env.envs",
    "ridematch_env.envs.wrappers",
    "ridematch_env.envs.sb3",
    "ridematch_env.envs.aec",
    "ridematch_env.hidden",
    "ridematch_env.scenarios",
    "ridematch_env.importing",
    "ridematch_env.policies",
    "ridematch_env.solvers",
    "ridematch_env.evaluation",
    "ridematch_env.training",
    "ridematch_env.benchmark",
    "ridematch_env.benchmark.running",
    "ridematch_env.benchmark.ranking",
    "ridematch_env.benchmark.learning_track",
)


def write_all(source: Path) -> list[str]:
    """Write the pages, and give their names."""
    (source / "api").mkdir(parents=True)
    described: dict[object, str] = {}
    for name in MODULES:
        (source / f"api/{name}.rst").write_text(_page(importlib.import_module(name), described), encoding="utf-8")
    return [f"api/{name}" for name in MODULES]


def public_names(module: ModuleType) -> list[str]:
    """Its `__all__`; or without one, what it defines."""
    own = (name for name, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__)
    return getattr(module, "__all__", None) or [name for name in own if name[0] != "_"]


def _page(module: ModuleType, described: dict[object, str]) -> str:
    """What several modules export is described in the first, and `described` keeps its name there."""
    title = module.__name__.removeprefix("ridematch_env.")
    references, entries = [], []
    for name in public_names(module):
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            references.append(f":mod:`~{full_name}`")
        elif not (inspect.isclass(value) or inspect.isfunction(value)):
            entries.append(f".. py:data:: {name}\n\n   ``{_shown(value)}``")
        elif value in described:
            references.append(f":obj:`~{described[value]}`")
        else:
            described[value] = full_name
            entries.append(_class_entry(name, value) if inspect.isclass(value) else f".. autofunction:: {name}")
    blocks = [f"{title}\n{'=' * len(title)}", f".. automodule:: {module.__name__}"]
    others = f" It also has {', '.join(references)}." if references else ""
    blocks.append(f"Import these from `{module.__name__}`.{others}")
    return "\n\n".join(blocks + entries) + "\n"


def _class_entry(name: str, kind: type) -> str:
    """With the members that it inherits from our own classes, and not those from a library's."""
    foreign = [base.__name__ for base in kind.__mro__ if not base.__module__.startswith("ridematch_env")]
    options = (
        "members:",
        "undoc-members:",
        f"inherited-members: {', '.join(foreign)}",
        f"exclude-members: {_fields(kind)}",
    )
    return "\n   :".join([f".. autoclass:: {name}", *options])


def _fields(kind: type) -> str:
    """The attributes that a class's own docstring describes, and so need no entry."""
    section = (inspect.getdoc(kind) or "").partition("Attributes:")[2]
    return ", ".join(["metadata", *re.findall(r"(?m)^    (\w+):", section)])


def _shown(value: object) -> str:
    """A constant or a type alias. Tables of features show their names."""
    return repr(tuple(value) if isinstance(value, dict) else value)
