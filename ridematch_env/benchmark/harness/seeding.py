"""The global random streams of Python, numpy and torch, which users' code draws from without saying so."""

import contextlib
import random
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

import numpy as np


def seed_globals(seed: int) -> None:
    """Make code that draws from the global generators repeatable."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002 (it takes no more, and validation seeds are larger)
    seed_torch(seed)


def seed_torch(seed: int) -> None:
    """Now, or else as soon as anything imports it."""
    _TorchSeeder.seed = seed
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
    elif _TorchSeeder not in sys.meta_path:
        sys.meta_path.insert(0, _TorchSeeder)


@contextlib.contextmanager
def keeping_streams() -> Iterator[None]:
    """Put them back afterwards, as they were."""
    torch = sys.modules.get("torch")
    pythons, numpys, torch_seed = random.getstate(), np.random.get_state(), _TorchSeeder.seed  # noqa: NPY002
    try:
        if torch is None:
            yield
        else:
            with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)):
                yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002
        if torch is None:
            seed_torch(torch_seed)


class _TorchSeeder(SourceFileLoader):
    """Finds and loads torch as Python would, and then seeds it."""

    seed = 0

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "torch" else None
        if spec and spec.origin:
            spec.loader = cls(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        module.manual_seed(self.seed)
