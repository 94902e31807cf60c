"""The candidate scorer, on numpy arrays and with no torch. `ridematch_env.learning` trains the same network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ridematch_env._jit import inlined, kernel
from ridematch_env.engine.observation import CONTEXT_FEATURES, MONEY_UNIT, SLOT_FEATURES
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.index_features import IndexColumns
from ridematch_env.policies.tables import Info

# The network reads no clock and no label, so what it learns carries over between scenarios.
CONTEXT_COLUMNS = tuple(CONTEXT_FEATURES.index(name) for name in ("role", "own_rate", "capacity"))
ROW = len(SLOT_FEATURES)

# A residual network adds its output to these logits: one for each unit of money by which a slot's score falls
# short of the reference policy's choice, and a little for that choice, which settles ties its way.
PRIOR_PER_SCORE = MONEY_UNIT
PRIOR_FOR_CHOICE = 0.1


def layer_shapes(width: int, residual: bool) -> dict[str, tuple[int, int]]:
    """Each linear layer's (outputs, inputs)."""
    inputs = ROW + len(CONTEXT_COLUMNS) + 2 * residual
    return {
        "embed": (width, inputs),
        "refine": (width, width),
        "compare": (width, 2 * width),
        "score": (1, width),
        "reject": (1, width),
    }


class NetworkPolicy:
    """Score every open match with shared weights, given the mean of all their embeddings; take the best."""

    batched = True

    def __init__(self, weights: Mapping[str, np.ndarray], prior: IndexColumns | None, rejects: bool, name: str) -> None:
        self.name, self._prior, self._rejects = name, prior, rejects
        layers = []
        width = np.size(weights.get("embed.bias", ()))
        for layer, shape in layer_shapes(width, prior is not None).items():
            for part, needed in (("weight", shape), ("bias", shape[:1])):
                if np.shape(weights.get(f"{layer}.{part}", ())) != needed:
                    raise RideMatchError(f"the weights {layer}.{part} are missing or not of shape {needed}")
            layers.append(
                np.array(np.vstack([weights[f"{layer}.weight"].T, weights[f"{layer}.bias"]]), float, order="C")
            )
        self._layers = tuple(layers)

    def __call__(self, observation: np.ndarray, info: Info) -> Any:
        actions = self.logits(observation, info).argmax(axis=1)
        return actions if observation.ndim > 1 else int(actions[0])

    def logits(self, observation: np.ndarray, info: Info) -> np.ndarray:
        """(lanes, K + 1), with −∞ for masked actions."""
        masks, observations = np.atleast_2d(info["action_mask"], observation)
        if len(observations) != len(masks) or observations.shape[1] < (masks.shape[1] - 1) * ROW + len(
            CONTEXT_FEATURES
        ):
            raise RideMatchError(f"an observation of shape {observation.shape} does not go with this info")
        flat = np.atleast_2d(self._prior.append_to(observation, info)) if self._prior else observations
        logits = np.full(masks.shape, -np.inf)
        _score(flat, masks, self._prior is not None, self._layers, logits)
        if not self._rejects:  # it was never offered the choice, so that logit is untrained
            logits[masks[:, 1:].any(axis=1), 0] = -np.inf
        return logits


@inlined
def _apply(layer: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, floor: float) -> None:
    """A linear layer whose last row is its bias, then max(floor, ·)."""
    for column in range(len(outputs)):
        outputs[column] = layer[len(layer) - 1, column]
    for row in range(len(layer) - 1):
        value = inputs[row]
        if value != 0:
            for column in range(len(outputs)):
                outputs[column] += value * layer[row, column]
    for column in range(len(outputs)):
        outputs[column] = max(outputs[column], floor)


@kernel
def _score(flat: np.ndarray, masks: np.ndarray, residual: bool, layers: tuple, logits: np.ndarray) -> None:
    """Plain loops, and no BLAS: the result is the same for any batch and machine, and no threads compete."""
    embed, refine, compare, score, reject = layers
    slots, width = masks.shape[1] - 1, len(refine) - 1
    inputs, hidden, output = np.empty(len(embed) - 1), np.empty(width), np.empty(1)
    pairs, pooled = np.empty((slots, 2 * width)), np.empty(width)  # each embedding, beside the mean of them all
    for lane in range(len(masks)):
        features, chosen_score, options = flat[lane], 0.0, 0
        scores, chosen = features[-2 * slots - 1 : -slots - 1], features[-slots - 1 :]
        for slot in range(slots if residual else 0):
            chosen_score += scores[slot] * chosen[slot + 1]
        for position, column in enumerate(CONTEXT_COLUMNS):
            inputs[ROW + position] = features[slots * ROW + column]

        pooled[:] = 0
        for slot in range(slots):
            if masks[lane, slot + 1]:
                for column in range(ROW):
                    inputs[column] = features[slot * ROW + column]
                logits[lane, slot + 1] = 0.0
                if residual:
                    inputs[-2], inputs[-1] = scores[slot], min(scores[slot] - chosen_score, 0.0)
                    logits[lane, slot + 1] = PRIOR_PER_SCORE * inputs[-1] + PRIOR_FOR_CHOICE * chosen[slot + 1]
                _apply(embed, inputs, hidden, 0.0)
                _apply(refine, hidden, pairs[slot, :width], 0.0)
                for column in range(width):
                    pooled[column] += pairs[slot, column]
                options += 1
        for column in range(width):
            pooled[column] /= max(options, 1)

        for slot in range(slots):
            if masks[lane, slot + 1]:
                for column in range(width):
                    pairs[slot, width + column] = pooled[column]
                _apply(compare, pairs[slot], hidden, 0.0)
                _apply(score, hidden, output, -np.inf)
                logits[lane, slot + 1] += output[0]
        if masks[lane, 0]:
            _apply(reject, pooled, output, -np.inf)
            prior = PRIOR_PER_SCORE * min(-chosen_score, 0.0) + PRIOR_FOR_CHOICE * chosen[0] if residual else 0.0
            logits[lane, 0] = output[0] + prior
