"""Kernels' machine code on disk, in place of numba's own cache.

numba misses edits to a callee in another file, and cannot read a folder that it may not write to. It also numbers its
entries through an index with no lock, so that two processes can leave one's code under the other's types. Here an
entry is one file, named after all that decides its content, and written atomically.
"""

import contextlib
import functools
import hashlib
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
import psutil
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ridematch_env._files import write_atomic
from ridematch_env._jit.sources import source_digest
from ridematch_env.errors import RideMatchError

QUIET = "RIDEMATCH_QUIET_COMPILE"  # an environment variable
NOTICE = "RideMatch is compiling for this first use, which takes some seconds. `ridematch compile` does it all ahead."


def cache_folders() -> list[Path]:
    """Entries are read from any of these, and written to the first that allows it."""
    chosen = [Path(config.CACHE_DIR).expanduser() / "ridematch"] if config.CACHE_DIR else []  # type: ignore[attr-defined]
    beside_the_package = Path(__file__).parents[1] / "__pycache__" / "kernels"
    return chosen or [beside_the_package, platformdirs.user_cache_path("ridematch") / "kernels"]


def writable_folder() -> Path:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    tried = " or ".join(map(str, cache_folders()))
    raise RideMatchError(f"compiled code cannot be kept in {tried}: set NUMBA_CACHE_DIR to a writable folder")


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._line = function.__name__, function.__code__.co_firstlineno
        self._module, self._sources = function.__module__, source_digest(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in cache_folders():
            with contextlib.suppress(OSError):
                content = (folder / self._file_name(signature, context)).read_bytes()
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        content = serialize.dumps(result._reduce())
        for folder in cache_folders():
            with contextlib.suppress(OSError, RideMatchError):
                path = folder / self._file_name(signature, result.target_context)
                return write_atomic(path, hashlib.sha256(content).digest() + content)

    def _file_name(self, signature: Any, context: Any) -> str:
        compiler = (sys.version_info[:2], numba.__version__, config.OPT, config.BOUNDSCHECK)  # type: ignore[attr-defined]
        kernel = (self._module, self._line, self._sources, tuple(map(str, signature)))
        digest = hashlib.sha256(repr((kernel, compiler, context.codegen().magic_tuple())).encode()).hexdigest()
        return f"{self._name}-{digest[:32]}.kernel"


@functools.cache
def _announce() -> None:
    if not os.environ.get(QUIET) and sys.stderr and _first_in_family():
        with contextlib.suppress(OSError):
            print(NOTICE, file=sys.stderr, flush=True)


def _first_in_family() -> bool:
    """A process and its workers speak once between them: the first to make an empty file in the parent's name."""
    parent, supervisor = multiprocessing.parent_process(), os.environ.get("RIDEMATCH_WORKER", "")
    try:
        head = psutil.Process(int(supervisor) if supervisor.isdecimal() else parent.pid if parent else None)
        (writable_folder() / f"{head.pid}-{head.create_time():.0f}.announced").touch(exist_ok=False)
    except (OSError, psutil.Error, RideMatchError) as error:
        return not isinstance(error, FileExistsError)
    return True
