"""What an SB3 model is shown, so that it can be run on an env's own observations, or refused."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import ActionWrapper
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecCheckNan, VecEnv, VecMonitor, VecNormalize

from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT, SLOT_FEATURES, UNITS, decode_rate
from ridematch_env.errors import RideMatchError
from ridematch_env.layouts import LAYOUTS, LOCAL, guess_layouts
from ridematch_env.market import Market
from ridematch_env.policies.inputs.observations import unchanged_row_width
from ridematch_env.policies.inputs.setting import setting_of
from ridematch_env.policies.tables import TablePolicy


class ModelInputs(NamedTuple):
    """The env's observation, then the reference's index features, all normalised."""

    observation: str | None  # its kind; None if a wrapper appends features of its own
    reference: str | TablePolicy | None
    normalizer: VecNormalize | None
    row_width: int | None  # None until the model has seen an observation


def inputs_of(model: BaseAlgorithm, env: VecEnv) -> ModelInputs:
    """Raises if a wrapper other than `IndexFeatures` and `VecNormalize` changes the env's features."""
    market, space = setting_of(env).market, env.observation_space
    market = getattr(market, "_whole", market)  # the learning track hides it from a learner, but not from this check
    if env.action_space != Discrete(market.max_degree + 1) or any(env.env_is_wrapped(ActionWrapper)):
        raise RideMatchError("a wrapper changes this model's actions, and a policy made from it would run without that")
    reference = env.get_attr("index_features")[0] if env.has_attr("index_features") else None
    normalizer = model.get_vec_normalize_env()
    if normalizer is not None and not normalizer.norm_obs:
        normalizer = None
    if isinstance(space, Box) and len(space.shape) == 1 and not any(env.env_is_wrapped(NormalizeObservation)):
        appended = 0 if reference is None else 2 * market.max_degree + 1
        sizes = {kind: layout.size(market) + appended for kind, layout in LAYOUTS.items()}
        own = env.get_attr("observation_kind")[0]
        kind = own if sizes[own] == space.shape[0] else None
        stacked = kind is None and any(space.shape[0] % size == 0 for size in sizes.values())
        width = None if model._last_obs is None else _unchanged_width(model._last_obs, env, normalizer, market)
        if not stacked and width != 0:
            return ModelInputs(kind, reference, normalizer, width)
    raise RideMatchError(
        "a wrapper changes the observations that this model sees, and a policy made from the model would run "
        "without it. Take the wrapper off; or, to normalise, use VecNormalize around all the others"
    )


def inputs_without_env(space: Any, slots: int, seen: Any, normalizer: VecNormalize | None) -> ModelInputs | None:
    """What a loaded model takes, from its observation space and the last observations that it saw in training.

    None if those are not the env's own, so that the model needs statistics or a wrapper that it has not got.
    """
    if not isinstance(space, Box) or len(space.shape) != 1:
        return None
    if normalizer is not None:
        seen = normalizer.old_obs if len(normalizer.old_obs) else None
    width = None if seen is None else unchanged_row_width(seen, slots)
    reference = getattr(space, "index_features", None)
    if reference is None and hasattr(space, "index_features"):
        raise RideMatchError("its index features came from a table that has no name. Load it with its env")
    size = space.shape[0] - len(CONTEXT_FEATURES) - (0 if reference is None else 2 * slots + 1)
    if width == 0 or size < slots * LOCAL.width:
        return None
    for layout in guess_layouts(size + len(CONTEXT_FEATURES), slots):
        if size == slots * layout.width and width in (None, layout.width):
            return ModelInputs(layout.name, reference, normalizer, width)
    if seen is None:
        return ModelInputs("full", reference, normalizer, width)
    queues = np.asarray(seen)[:, slots * LOCAL.width + len(CONTEXT_FEATURES) : size + len(CONTEXT_FEATURES)]
    counted = width == LOCAL.width and np.allclose(queues * COUNT_UNIT, np.rint(queues * COUNT_UNIT), atol=1e-3)
    return ModelInputs("full" if counted else None, reference, normalizer, width)


def _unchanged_width(seen: Any, env: Any, normalizer: VecNormalize | None, market: Market) -> int:
    """The width of the rows in `seen`, or 0 if they were changed. A wrapper's class does not tell what it does."""
    if normalizer is not None:
        seen, shown = normalizer.get_original_obs(), seen
        while type(env) in (VecMonitor, VecCheckNan):
            env = env.venv
        # In the middle of a step the two differ anyway, so compare them only if another wrapper lies between.
        if env is not normalizer and not np.allclose(np.asarray(normalizer.normalize_obs(seen)), shown, atol=1e-4):
            return 0
    width = unchanged_row_width(seen, market.max_degree)
    return width if width and _shows_the_market(np.asarray(seen[0]), width, market) else 0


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
