"""The engine's released module paths, which pickles of envs and results name."""

import importlib
import json
import pickle

import pytest

from support import ROOT

RELEASED = ROOT / "tests" / "released"
NAMES = json.loads((RELEASED / "engine_names.json").read_text())


@pytest.mark.parametrize("path", NAMES)
def test_a_released_module_imports_with_its_names(path):
    module = importlib.import_module(path)
    assert [name for name in NAMES[path].split() if not hasattr(module, name)] == []


def test_a_released_pickle_of_an_env_plays_on():
    env, actions, rewards = pickle.loads((RELEASED / "env-5c0fabb.pickle").read_bytes())
    assert [env.step(action)[1] for action in actions] == pytest.approx(rewards, rel=1e-12)
    assert any(rewards)
