"""The observation space, and observations unpacked into named parts."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ridematch_env.engine.observation import (
    CONTEXT_FEATURES,
    COUNT_UNIT,
    RATE_FEATURES,
    SLOT_FEATURES,
    UNITS,
    decode_rate,
    observation_size,
)
from ridematch_env.errors import RideMatchError, unknown_name
from ridematch_env.market import MAX_VALUE, Market
from ridematch_env.policies.setting import setting_of

_OBSERVATIONS = ("local", "full")
_COUNTS = ("own_queue", "partner_queue", "waiting_elsewhere", "capacity", "competing_matches")


def box(size: int) -> spaces.Box:
    # The bounds are the limits on any market, so a model trained at one zeta or demand loads at another.
    return spaces.Box(-MAX_VALUE, MAX_VALUE, (size,), np.float32)


def make_spaces(market: Market, observation: str) -> tuple[spaces.Box, spaces.Discrete]:
    if observation not in _OBSERVATIONS:
        raise unknown_name("observation", observation, _OBSERVATIONS)
    return box(observation_size(market, observation == "full")), spaces.Discrete(market.max_degree + 1)


def unpack_observation(observation: ArrayLike, env: Any, *, scaled: bool = False) -> dict[str, NDArray[Any]]:
    """Split an observation, or a batch of them, into named parts.

    Args:
        env: the env, market or scenario that it came from.
        scaled: keep the features as networks see them. By default they are in their own units: travelers,
            money, rates a minute.

    Returns:
        An array (..., K) for each of `SLOT_FEATURES`, and (...) for each of `CONTEXT_FEATURES`. A full
        observation also has "queues", (..., matches), with drivers positive.
    """
    market, flat = setting_of(env).market, np.asarray(observation)
    local, full = observation_size(market, False), observation_size(market, True)
    if flat.shape[-1:] not in ((local,), (full,)):
        raise RideMatchError(
            f"an observation of {market.name!r} has {local} numbers ({full} if full), not shape {flat.shape}"
        )
    context = local - len(CONTEXT_FEATURES)
    parts = {name: flat[..., at : context : len(SLOT_FEATURES)] for at, name in enumerate(SLOT_FEATURES)}
    parts |= {name: flat[..., context + at] for at, name in enumerate(CONTEXT_FEATURES)}
    if flat.shape[-1] == full:
        parts["queues"] = flat[..., local:]
    if scaled:
        return parts
    for name, feature in parts.items():
        value = feature.astype(np.float64) * (COUNT_UNIT if name == "queues" else UNITS.get(name, 1))
        if name in RATE_FEATURES:
            value = decode_rate(value)
        elif name in (*_COUNTS, "queues", "role"):
            value = np.rint(value).astype(np.int64)
        parts[name] = value > 0 if name == "legal" else value
    return parts
