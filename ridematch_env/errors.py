"""The error that bad input raises, and the checks that raise it."""

import difflib
import importlib
import math
import re
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType

import numpy as np


class RideMatchError(ValueError):
    """Bad input. The message names the field and the cause."""

    lane: int | None = None  # of a vector env, when one lane's action is at fault


def unknown_name(kind: str, name: object, known: Iterable[str]) -> RideMatchError:
    """The error for a name that is not among `known`, with the nearest one if any is close."""
    known = list(known)
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f" Choose from: {', '.join(known)}." if 0 < len(known) <= 16 else ""
    return RideMatchError(f"unknown {kind} {name!r}.{hint}{choices}")


def check_number(
    field: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """`value` as a finite float from `low` to `high`; with `above`, `low` itself is refused."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise RideMatchError(f"{field} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise RideMatchError(f"{field} must be finite, not {number}")
    if number < low or (above and number == low):
        raise RideMatchError(f"{field} must be {'above' if above else 'at least'} {_exact(low)}, not {_exact(number)}")
    if number > high:
        raise RideMatchError(f"{field} is {_exact(number)}, over the limit of {_exact(high)}")
    return number


def check_integer(field: str, value: object, low: int = 0, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`. A whole float such as 5.0 passes."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise RideMatchError(f"{field} must be a whole number, not {value!r}")
    number = int(value)
    if number < low:
        raise RideMatchError(f"{field} must be at least {low}, not {number}")
    if high is not None and number > high:
        raise RideMatchError(f"{field} is {number:,}, over the limit of {high:,}")
    return number


def check_flag(field: str, value: object) -> bool:
    """`value` as a bool. Text such as "false" is refused, since it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise RideMatchError(f"{field} must be True or False, not {value!r}")
    return bool(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that has it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        packages = " ".join(f'"{requirement}"' for requirement in _requirements_of(extra))
        remedy = f"pip install {packages}" if packages else f'pip install ".[{extra}]" beside our pyproject.toml'
        message = f"{error.name} is not installed. It comes with the {extra!r} extra: run {remedy}"
        raise ModuleNotFoundError(message, name=error.name) from None


def _requirements_of(extra: str) -> list[str]:
    """An extra's own packages. We are on no package index, so our own name there could be a stranger's."""
    from importlib import metadata

    try:
        listed = metadata.requires("ridematch-env") or []
    except metadata.PackageNotFoundError:  # run from the source, without being installed
        return []
    return [line.partition(";")[0].strip() for line in listed if re.search(f"extra == ['\"]{extra}['\"]", line)]


def _exact(number: float) -> str:
    """Short, but never so rounded that a value looks equal to its limit."""
    short = f"{number:g}"
    return short if float(short) == number else repr(float(number)).removesuffix(".0")
