"""Whether a model has the `VecNormalize` statistics that it was trained with. SB3 saves them apart from it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT
from ridematch_env.errors import RideMatchError
from ridematch_env.layouts import Layout
from ridematch_env.policies.inputs.observations import unchanged_row_width
from ridematch_env.policies.models.candidate_policy import CandidatePolicy
from ridematch_env.policies.network import CONTEXT_COLUMNS

_CAPACITY = CONTEXT_FEATURES.index("capacity")
# The first of these that a network has is a layer that reads the observation.
_FIRST_LAYERS = (
    "lstm_actor.weight_ih_l0",
    "mlp_extractor.critic_embed.0.weight",
    "mlp_extractor.policy_net.0.weight",
    "q_net.q_net.0.weight",
    "quantile_net.quantile_net.0.weight",
    "action_net.weight",
)
_ADVICE = (
    'Give it the statistics that VecNormalize.save wrote: "sb3:model.zip+statistics.pkl", '
    'or ALGORITHM.load("model.zip", VecNormalize.load("statistics.pkl", env))'
)


def lacks_statistics() -> RideMatchError:
    return RideMatchError(
        "this model was trained behind VecNormalize, or another wrapper that changes observations, and is now "
        f"without it. {_ADVICE}"
    )


def last_raw_observations(normalizer: VecNormalize) -> np.ndarray | None:
    """None if it was never reset. Asking an unpickled one for a missing attribute would recurse for ever."""
    seen = vars(normalizer).get("old_obs")
    return seen if seen is not None and len(seen) else None


def check_statistics(saved: Mapping[str, Any], network: Any, layout: Layout, normalizer: VecNormalize | None) -> None:
    """Raise if `normalizer`, or the lack of one, cannot be what the model was trained with.

    Args:
        saved: the model's attributes, from memory or from its file.
    """
    seen, slots = saved.get("_last_obs"), int(network.action_space.n) - 1
    plain = _fitted_to_plain_inputs(network, layout, slots) if seen is None else unchanged_row_width(seen, slots) > 0
    if normalizer is not None:
        _check_given(normalizer, seen, plain, trained=bool(saved.get("num_timesteps")) or plain is not None)
    elif plain is False:
        raise lacks_statistics()
    elif plain is None and saved.get("_last_original_obs") is not None:
        doubt = (
            "this model may have been trained behind VecNormalize: loading it with an env forgot the observations "
            f"that would tell. Load it without an env, or name its first file with sb3:. If it was: {_ADVICE}"
        )
        if "buffer_size" not in saved:  # only a VecNormalize gives such a model that attribute
            raise RideMatchError(doubt)
        if saved.get("_n_updates"):
            warnings.warn(doubt, stacklevel=2)


def _check_given(normalizer: VecNormalize, seen: Any, plain: bool | None, trained: bool) -> None:
    raw, count = last_raw_observations(normalizer), normalizer.obs_rms.count  # type: ignore[attr-defined]
    if seen is not None and raw is not None and np.array_equal(normalizer.normalize_obs(raw), seen):  # type: ignore[arg-type]
        return  # it made the model's last observations
    if plain and count < 1:
        return  # it changes nothing but outliers
    if plain:
        raise RideMatchError(
            "this model was trained on the env's own observations, so these VecNormalize statistics are another model's"
        )
    if trained and count < normalizer.num_envs + 1:  # a reset adds one observation for each lane
        raise RideMatchError(
            f"these VecNormalize statistics were never updated, so the model was not trained with them. {_ADVICE}"
        )


def _fitted_to_plain_inputs(network: Any, layout: Layout, slots: int) -> bool | None:
    """Whether it was trained on observations that were not normalised; None if nothing shows it.

    Loading with an env forgets the last observations, but not the optimiser's mean squared gradients. The capacity
    feature is constant, so its weights' gradients are that constant times the biases'. Their ratio gives the input
    back: the capacity if it was plain, and almost 0 if it was normalised.
    """
    parameters, optimizer = dict(network.named_parameters()), getattr(network, "optimizer", None)
    layer = next((name for name in _FIRST_LAYERS if name in parameters), None)
    if layer is None or optimizer is None or network.features_extractor_class is not FlattenExtractor:
        return None
    states = [optimizer.state.get(parameters.get(name), {}) for name in (layer, layer.replace("weight", "bias"))]
    weights, biases = (state.get("exp_avg_sq", state.get("square_avg")) for state in states)  # Adam's, or RMSprop's
    if isinstance(network, CandidatePolicy):
        column = network.mlp_extractor.row + CONTEXT_COLUMNS.index(_CAPACITY)  # type: ignore[operator]
    else:
        column = slots * layout.width + _CAPACITY
    if weights is None or biases is None or column >= weights.shape[1] or not biases.sum() > 0:
        return None
    capacity = COUNT_UNIT * float(weights[:, column].sum() / biases.sum()) ** 0.5
    if capacity < 0.25:
        return False
    return True if abs(capacity - np.rint(capacity)) < 0.02 else None
