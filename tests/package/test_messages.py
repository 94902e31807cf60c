"""Errors from the lowest layers name their cause and their remedy."""

import errno
from importlib import metadata
from pathlib import Path

import pytest

from ridematch_env._files import read_bytes, write_atomic
from ridematch_env.errors import RideMatchError, check_number, import_extra


@pytest.mark.parametrize(
    ("value", "low", "high", "message"),
    [
        (1, 0, 1 - 1e-9, "x is 1, over the limit of 0.999999999"),
        (1_000_001, 0, 1e6, "x is 1000001, over the limit of 1e+06"),
        (0.99999999, 1, 2, "x must be at least 1, not 0.99999999"),
    ],
)
def test_a_value_never_looks_equal_to_the_limit_that_it_breaks(value, low, high, message):
    with pytest.raises(RideMatchError) as raised:
        check_number("x", value, low, high)
    assert str(raised.value) == message


def test_nor_does_a_files_size(save):
    with pytest.raises(RideMatchError, match="2 MB is over the limit of 1 MB"):
        read_bytes(save(bytes(1_000_001)), 1_000_000)


def test_a_missing_extra_is_installed_by_its_own_packages():
    with pytest.raises(ModuleNotFoundError, match=r"""'multiagent' extra: run pip install "pettingzoo>=[\d.]+"$"""):
        import_extra("no_such_module", "multiagent")


def test_a_missing_extra_is_named_when_we_are_not_installed(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[plot\]"'):
        import_extra("no_such_module", "plot")


def test_a_failed_write_names_the_file(save, tmp_path, monkeypatch):
    with pytest.raises(OSError, match=r"cannot make the folder .*trips\.csv.*out\.json"):
        write_atomic(save("a file") / "out.json", "{}")

    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(OSError, match=r"No space left.*out\.json") as raised:
        write_atomic(tmp_path / "out.json", "{}")
    assert raised.value.errno == errno.ENOSPC
