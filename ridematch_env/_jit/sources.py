"""The source files that a module's behaviour can depend on."""

import functools
import hashlib
import re
import time
from pathlib import Path
from typing import NamedTuple

_STARTED = time.time_ns()
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"(?m)^(?:from|import) (ridematch_env[\w.]*)(?: import (\([^)]*\)|.*))?")


class _Stamp(NamedTuple):
    modified: int
    size: int


def sources_of(module: str) -> list[Path]:
    """The files of one of our modules, and of all ours that it imports at its top level, directly or not."""
    return _with_imports(_files_of(module))


@functools.cache
def note_sources(path: Path) -> list[Path]:
    """A file and all that it imports from this package. Any later edit to them is noticed."""
    return _with_imports([path])


def source_digest(path: Path) -> str | None:
    """A hash of a file and of all that it imports from this package; None if one has changed while we ran."""
    files = note_sources(path)
    if any(_first_stamp(file) is None or _first_stamp(file) != _stamp(file) for file in files):
        return None
    return hashlib.sha256("\0".join(map(_text, files)).encode()).hexdigest()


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
    _first_stamp(path)
    return path.read_text(encoding="utf-8")


@functools.cache
def _first_stamp(path: Path) -> _Stamp | None:
    """None for a file that is newer than this process, which may have imported it before the edit."""
    stamp = _stamp(path)
    return None if stamp and _STARTED < stamp.modified <= time.time_ns() else stamp


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Stamp(status.st_mtime_ns, status.st_size)
