"""Arms as rows of seven numbers: one match, as one of its sides sees it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridematch_env.errors import RideMatchError, check_number, unknown_name
from ridematch_env.market import Market

_RATES = ("own_rate", "partner_rate", "own_renege_rate", "partner_renege_rate")
ARM_FIELDS = (*_RATES, "own_penalty", "partner_penalty", "reward")
_LARGEST = 1e100  # so that no product of a rate and an amount overflows


def stack_arms(arm: Mapping[str, ArrayLike], **extra: ArrayLike) -> tuple[NDArray[np.float64], tuple[int, ...]]:
    """Validate and broadcast: a row for each arm, `ARM_FIELDS` then `extra`, and the arguments' shape."""
    for name in arm.keys() - ARM_FIELDS:
        raise unknown_name("argument", name, ARM_FIELDS)
    for name in ARM_FIELDS - arm.keys():
        raise RideMatchError(f"the argument {name} is missing")
    columns = []
    for name, argument in ({field: arm[field] for field in ARM_FIELDS} | extra).items():
        try:
            if np.iscomplexobj(argument):
                raise TypeError
            values = np.asarray(argument, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise RideMatchError(f"{name} must be a number or an array of numbers") from None
        if values.size:
            for extreme in (values.min(), values.max()):
                check_number(name, extreme, 0 if name in _RATES else -_LARGEST, _LARGEST)
        columns.append(values)
    try:
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        raise RideMatchError(f"the shapes {[values.shape for values in columns]} do not broadcast") from None
    return np.ascontiguousarray(rows.reshape(-1, len(columns))), rows.shape[:-1]


def driver_arms(market: Market, period: int, matches: NDArray[np.intp] | slice = slice(None)) -> np.ndarray:
    """The rows of a market's matches in one period, with drivers as the own side."""
    columns = (
        market.rates[period, market.match_types[:, matches]],
        market.renege_rates[:, matches],
        market.penalties[:, matches],
        market.rewards[matches],
    )
    return np.ascontiguousarray(np.vstack(columns).T)
