"""The observation space, and observations unpacked into named parts."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ridematch_env.engine.forks import Present, present_from
from ridematch_env.engine.observing.features import (
    CONTEXT_FEATURES,
    COUNT_UNIT,
    RATE_FEATURES,
    ROW_FEATURES,
    UNITS,
    decode_rate,
    observation_size,
)
from ridematch_env.errors import RideMatchError, check_number, unknown_name
from ridematch_env.market import MAX_MINUTES, MAX_VALUE, Market
from ridematch_env.policies.inputs.infos import FLOAT64, ArrivalReader, as_numbers
from ridematch_env.policies.inputs.observations import read_observations
from ridematch_env.policies.inputs.setting import setting_of

_LOGARITHMS = ("tries", "refusals")
_COUNTS = ("role", "competing_matches", *_LOGARITHMS, *(name for name, unit in UNITS.items() if unit == COUNT_UNIT))


def box(size: int) -> spaces.Box:
    # The bounds are the limits on any market, so a model trained at one zeta or demand loads at another.
    return spaces.Box(-MAX_VALUE, MAX_VALUE, (size,), np.float32)


def make_spaces(market: Market, observation: str) -> tuple[spaces.Box, spaces.Discrete]:
    if not isinstance(observation, str) or observation not in ROW_FEATURES:
        raise unknown_name("observation", observation, ROW_FEATURES)
    return box(_size(market, observation)), spaces.Discrete(market.max_degree + 1)


def unpack_observation(observation: ArrayLike, env: Any, *, scaled: bool = False) -> dict[str, NDArray[Any]]:
    """Split an observation, or a batch of them, into named parts.

    Args:
        env: the env, market or scenario that it came from.
        scaled: keep the features as networks see them. By default they are in their own units: travelers,
            money, rates a minute.

    Returns:
        An array (..., K) for each of `SLOT_FEATURES`, or of `WIDE_SLOT_FEATURES` in a wide observation, and (...)
        for each of `CONTEXT_FEATURES`. A full observation also has "queues", (..., matches), with drivers positive.
    """
    market, flat = setting_of(env).market, np.asarray(observation)
    kind = _kind_of(flat, market, env)
    names = ROW_FEATURES[kind]
    context = market.max_degree * len(names)
    parts = {name: flat[..., at : context : len(names)] for at, name in enumerate(names)}
    parts |= {name: flat[..., context + at] for at, name in enumerate(CONTEXT_FEATURES)}
    if kind == "full":
        parts["queues"] = flat[..., context + len(CONTEXT_FEATURES) :]
    if scaled:
        return parts
    for name, feature in parts.items():
        value = feature.astype(np.float64) * UNITS.get(name, 1)
        if name in RATE_FEATURES:
            value = decode_rate(value)
        elif name in _COUNTS:
            value = np.rint(np.expm1(value) if name in _LOGARITHMS else value).astype(np.int64)
        parts[name] = value > 0 if name == "legal" else value
    return parts


def read_present(market: Market, observation: Any, info: Any) -> Present:
    """The state that one full observation and its info describe."""
    if observation is None or info is None:
        raise RideMatchError("give both an observation and its info, or neither")
    arrival, flat = ArrivalReader.of(market).read(info), as_numbers(observation, "the observation")
    if flat.shape != (_size(market, "full"),) or not arrival.lanes.single:
        raise RideMatchError(f'a fork needs one observation="full" of {market.name!r}, not shape {flat.shape}')
    read_observations(flat, arrival.lanes)
    lengths = np.rint(flat[-market.num_matches :] * COUNT_UNIT)
    if not (abs(lengths) <= market.capacity).all():
        raise RideMatchError(f"the observation has a queue beyond the capacity of {market.capacity}")
    time = check_number("info['time']", arrival.lanes.by_lane("time", FLOAT64)[0], 0, 2 * MAX_MINUTES)
    return present_from(market, time, int(arrival.types[0]), lengths.astype(int))


def _size(market: Market, kind: str) -> int:
    return observation_size(market, full=kind == "full", wide=kind == "wide")


def _kind_of(flat: np.ndarray, market: Market, env: Any) -> str:
    """By its length. In the rare market where wide and full are equally long, the env says; else it is full."""
    sizes = {kind: _size(market, kind) for kind in ROW_FEATURES}
    kinds = [kind for kind, size in sizes.items() if flat.shape[-1:] == (size,)]
    if not kinds:
        raise RideMatchError(
            f"an observation of {market.name!r} has {sizes['local']} numbers ({sizes['full']} if full, "
            f"{sizes['wide']} if wide), not shape {flat.shape}"
        )
    own = getattr(getattr(env, "unwrapped", env), "observation_kind", None)
    return own if own in kinds else kinds[0]
