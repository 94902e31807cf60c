"""The source files that a module's behaviour can depend on."""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"(?m)^(?:from|import) (ridematch_env[\w.]*)(?: import (\([^)]*\)|.*))?")


def sources_of(module: str) -> list[Path]:
    """The files of one of our modules, and of all ours that it imports at its top level, directly or not."""
    return _with_imports(_files_of(module))


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a file and of all that it imports from this package, as they were when first asked for."""
    return hashlib.sha256("\0".join(map(_text, _with_imports([path]))).encode()).hexdigest()


def _with_imports(paths: list[Path]) -> list[Path]:
    found = dict.fromkeys(paths)
    while paths:
        new = [path for path in _imported_by(paths.pop()) if path not in found]
        found |= dict.fromkeys(new)
        paths += new
    return sorted(found, key=str)


@functools.cache
def _imported_by(path: Path) -> list[Path]:
    """A name in an import may be a submodule."""
    return [
        file
        for module, names in _IMPORT.findall(_text(path))
        for name in (module, *(f"{module}.{name}" for name in re.findall(r"\w+", names) if _is_package(module)))
        for file in _files_of(name)
    ]


@functools.cache
def _is_package(module: str) -> bool:
    return _ROOT.joinpath(*module.split(".")).is_dir()


def _files_of(module: str) -> list[Path]:
    path = _ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if _is_package(module) else path.with_suffix(".py")
    return [file] if file.is_file() else []


@functools.cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")
