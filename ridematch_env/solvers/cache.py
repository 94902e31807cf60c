"""Arrays kept in the user's cache folder. A corrupt or read-only cache only costs time."""

import contextlib
import os
from pathlib import Path

import numpy as np
import platformdirs

from ridematch_env._files import pack_arrays, unpack_arrays, write_atomic
from ridematch_env.errors import RideMatchError

_UNUSABLE = (OSError, RideMatchError, RuntimeError)  # the last is for a user with no home folder


def cache_folder() -> Path:
    return Path(os.environ.get("RIDEMATCH_CACHE_DIR") or platformdirs.user_cache_dir("ridematch"))


def load(key: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray] | None:
    """The arrays stored under `key`, if they are whole and have these shapes."""
    try:
        arrays = unpack_arrays((cache_folder() / f"{key}.npz").read_bytes())
    except _UNUSABLE:
        return None
    return arrays if {name: array.shape for name, array in arrays.items()} == shapes else None


def store(key: str, arrays: dict[str, np.ndarray]) -> None:
    with contextlib.suppress(*_UNUSABLE):
        write_atomic(cache_folder() / f"{key}.npz", pack_arrays(arrays))
