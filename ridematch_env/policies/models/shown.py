"""What an SB3 model is shown, so that it can be run on an env's own observations, or refused."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecEnv, VecMonitor, VecNormalize

from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT, SLOT_FEATURES, UNITS, decode_rate
from ridematch_env.errors import RideMatchError
from ridematch_env.layouts import LAYOUTS, Layout, guess_layouts, noted_layout, num_index_features
from ridematch_env.market import Market
from ridematch_env.policies.inputs.observations import unchanged_row_width
from ridematch_env.policies.inputs.setting import setting_of
from ridematch_env.policies.models.normalising import last_raw_observations
from ridematch_env.policies.models.wrappers import refusal, unjudged_wrappers, warn_of
from ridematch_env.policies.tables import TablePolicy


class ModelInputs(NamedTuple):
    """The env's observation, then the reference's index features, all normalised."""

    layout: Layout
    reference: str | TablePolicy | None
    normalizer: VecNormalize | None
    has_extras: bool = False  # a wrapper appends features of its own


def takes_masks(predict: Callable[..., Any]) -> bool:
    return "action_masks" in inspect.signature(predict).parameters


def inputs_of(model: BaseAlgorithm, env: VecEnv) -> ModelInputs:
    """Raises if a wrapper other than `IndexFeatures` and `VecNormalize` changes what the model sees or does."""
    market, space = _market_of(env), env.observation_space
    if env.action_space != Discrete(market.max_degree + 1):
        raise refusal("actions")
    if not isinstance(space, Box) or len(space.shape) != 1:
        raise refusal("observations")
    unjudged = unjudged_wrappers(env, market, takes_masks(model.predict))
    layout = LAYOUTS[env.get_attr("observation_kind")[0]]
    reference = env.get_attr("index_features")[0] if env.has_attr("index_features") else None
    normalizer = model.get_vec_normalize_env()
    if normalizer is not None and not normalizer.norm_obs:
        normalizer = None
    size = layout.size(market) + (0 if reference is None else num_index_features(market.max_degree))
    has_extras = space.shape[0] != size
    if unjudged:
        stacked = has_extras and space.shape[0] % size == 0
        if stacked or not _last_saw_the_market(model._last_obs, env, normalizer, layout, market):
            raise refusal("observations", " or ".join(unjudged))
        warn_of(unjudged)
    return ModelInputs(layout, reference, normalizer, has_extras)


def inputs_without_env(space: Any, slots: int, seen: Any, normalizer: VecNormalize | None) -> ModelInputs | None:
    """What a loaded model takes, from its observation space and the last observations that it saw in training.

    None if those are not the env's own, so that the model needs statistics or a wrapper that it has not got.
    """
    if not isinstance(space, Box) or len(space.shape) != 1:
        return None
    if normalizer is not None:
        seen = last_raw_observations(normalizer)
    reference = getattr(space, "index_features", None)
    if reference is None and hasattr(space, "index_features"):
        raise RideMatchError("its index features came from a table that has no name. Load it with its env")
    size = space.shape[0] - (0 if reference is None else num_index_features(slots))
    noted = noted_layout(space)
    possible = [noted] if noted else guess_layouts(size, slots)
    if seen is not None:
        width = unchanged_row_width(seen, slots)
        possible = [layout for layout in possible if layout.width == width]
    for layout in possible:
        if _fills(layout, size, slots, seen):
            return ModelInputs(layout, reference, normalizer)
    return ModelInputs(possible[0], reference, normalizer, has_extras=True) if possible else None


def _fills(layout: Layout, size: int, slots: int, seen: Any) -> bool:
    """Whether it accounts for all `size` numbers. A file does not say how many queues there are, but they are whole."""
    end = layout.context_end(slots)
    if not layout.every_queue:
        return size == end
    if seen is None:
        return size > end
    queues = np.asarray(seen)[:, end:size] * COUNT_UNIT
    return size > end and np.allclose(queues, np.rint(queues), atol=1e-3)


def _market_of(env: VecEnv) -> Market:
    """The env's own. Its `market` attribute may be hidden from a learner, but this check must see the rates."""
    inner: Any = env.unwrapped
    if isinstance(inner, DummyVecEnv):
        inner = inner.envs[0].unwrapped
    core = getattr(inner, "_core", None) or getattr(inner, "_batch", None)
    return core.market if core else setting_of(env).market


def _last_saw_the_market(seen: Any, env: Any, normalizer: VecNormalize | None, layout: Layout, market: Market) -> bool:
    """False if the model's last observations were changed by more than `normalizer`."""
    if seen is None:
        return True
    if normalizer is not None:
        seen, shown = last_raw_observations(normalizer), seen
        if seen is None:
            return True
        while type(env) in (VecMonitor, VecCheckNan):
            env = env.venv
        # In the middle of a step the two differ anyway, so compare them only if another wrapper lies between.
        if env is not normalizer and not np.allclose(np.asarray(normalizer.normalize_obs(seen)), shown, atol=1e-4):
            return False
    unchanged = unchanged_row_width(seen, market.max_degree) == layout.width
    return unchanged and _shows_the_market(np.asarray(seen[0]), layout.width, market)


def _shows_the_market(observation: np.ndarray, width: int, market: Market) -> bool:
    """Whether one observation's rewards, penalties and rates are those of its type's matches."""
    rows, context = np.split(observation.astype(np.float64), [market.max_degree * width])
    parts = {name: rows[column::width] * UNITS.get(name, 1) for column, name in enumerate(SLOT_FEATURES)}
    parts |= dict(zip(CONTEXT_FEATURES, context, strict=False))
    own = round(float(parts["type_position"]) * market.num_types)
    if not 0 <= own < market.num_types:
        return False
    role, matches = market.roles[own], market.slots[own, : market.degrees[own]]
    terms = {
        "reward": market.rewards,
        "own_penalty": market.penalties[role],
        "partner_penalty": market.penalties[1 - role],
        "own_renege_rate": market.renege_rates[role],
        "partner_renege_rate": market.renege_rates[1 - role],
    }
    rates = decode_rate(np.append(parts["own_rate"], parts["partner_rate"][: len(matches)]))
    by_period = market.rates[:, [own, *market.match_types[1 - role, matches]]]
    return bool(np.isclose(rates, by_period, rtol=0.01).all(axis=1).any()) and all(
        np.allclose(parts[name][: len(matches)], term[matches], rtol=0.01) for name, term in terms.items()
    )
