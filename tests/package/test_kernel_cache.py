"""Compiled code on disk: never stale, never under the wrong types, and announced once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import config

import ridematch_env
from ridematch_env._jit import caching, kernel, sources, sources_of
from ridematch_env._jit.caching import NOTICE
from support import ROOT

PACKAGE = Path(ridematch_env.__file__).parent


def double(number):
    return 2 * number


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # numba reads its environment again when it compiles
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    yield tmp_path / "ridematch"
    monkeypatch.undo()
    config.reload_config()


def compiles(*numbers):
    """How often a new process would compile for these calls."""
    doubled = kernel(double)
    assert [doubled(number) for number in numbers] == [2 * number for number in numbers]
    return doubled.stats.cache_misses.total()


def test_entries_are_found_by_their_types(folder):
    assert [compiles(1, 1.5), compiles(2.5, 3), compiles(1j)] == [2, 0, 1]


def test_a_save_in_the_middle_of_another_leaves_both_right(folder, monkeypatch):
    write = caching.write_atomic

    def after_a_rival(*arguments):
        monkeypatch.setattr(caching, "write_atomic", write)
        compiles(1.5)
        write(*arguments)

    monkeypatch.setattr(caching, "write_atomic", after_a_rival)
    compiles(1)
    assert compiles(2.5, 3) == 0


def test_a_damaged_entry_is_compiled_again(folder):
    compiles(1)
    [entry] = folder.glob("*.kernel")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [compiles(1), compiles(1)] == [1, 0]


def test_a_folder_that_cannot_be_written_is_still_read(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError

    compiles(1)
    monkeypatch.setattr(caching, "write_atomic", refuse)
    assert [compiles(1), compiles(1.5)] == [0, 1]


@pytest.mark.parametrize(
    ("module", "edited", "matters"),
    [
        ("policies/adaptive.py", "solvers/whittle.py", True),
        ("engine/env_step.py", "engine/rules/deadlines.py", True),
        ("engine/observing/wide.py", "market.py", True),  # for its constants
        ("engine/env_step.py", "cli/common.py", False),
    ],
)
def test_an_entrys_name_follows_the_code_that_it_calls(module, edited, matters, monkeypatch):
    digest, read = sources.source_digest(PACKAGE / module), sources._text
    monkeypatch.setattr(sources, "_text", lambda path: read(path) + "#" * (path == PACKAGE / edited))
    assert (sources.source_digest.__wrapped__(PACKAGE / module) != digest) == matters
    assert (PACKAGE / edited in sources_of(f"ridematch_env.{module[:-3].replace('/', '.')}")) == matters


_WORKERS = """
import multiprocessing
import numpy as np
from ridematch_env._jit import kernel

@kernel
def double(number):
    return 2 * number

def work(kind):
    return double(kind(3)) == 6

with multiprocessing.get_context("fork").Pool(4) as pool:
    assert all(pool.map(work, [np.int8, np.float64, np.int64, np.float32], 1))
assert all(map(work, [np.int8, np.float64, np.int64, np.float32]))
assert not double.stats.cache_misses
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_workers_that_start_cold_speak_once_and_leave_sound_entries(tmp_path):
    (tmp_path / "workers.py").write_text(_WORKERS)
    cold = {"NUMBA_CACHE_DIR": str(tmp_path), "RIDEMATCH_QUIET_COMPILE": "", "PYTHONPATH": str(ROOT)}
    for expected in (NOTICE + "\n", ""):
        done = subprocess.run([sys.executable, tmp_path / "workers.py"], env=os.environ | cold, capture_output=True)
        assert (done.returncode, done.stderr.decode()) == (0, expected)


_COMPILES_WHEN_SCORED = """
import numpy as np
from ridematch_env._jit import caching

def learn(run):
    def policy(observation, info):
        caching._announce()
        return np.argmax(info["action_mask"], axis=-1)

    policy.batched = True
    yield policy
"""


@pytest.mark.slow
def test_the_runs_of_a_learner_speak_once_between_them(tmp_path):
    (tmp_path / "late.py").write_text(_COMPILES_WHEN_SCORED)
    command = ["learn", "--out", "out", "--learner", "late.py:learn", "--task", "small", "--quick", "--no-references"]
    speaking = os.environ | {"RIDEMATCH_QUIET_COMPILE": "", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "ridematch_env", *command]
    done = subprocess.run(command, cwd=tmp_path, env=speaking, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count(NOTICE)) == (0, 1), done.stderr
