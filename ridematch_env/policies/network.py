"""The candidate scorer, in numpy. `ridematch_env.learning` trains the same network in torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ridematch_env.engine.observation import CONTEXT_FEATURES, MONEY_UNIT, SLOT_FEATURES
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.index_features import IndexColumns
from ridematch_env.policies.tables import Info

# The network reads no clock and no label, so what it learns carries over between scenarios.
CONTEXT_COLUMNS = [CONTEXT_FEATURES.index(name) for name in ("role", "own_rate", "capacity")]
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

    def __init__(self, weights: Mapping[str, np.ndarray], prior: IndexColumns | None, name: str) -> None:
        self.name, self._prior = name, prior
        self._layers = {}
        width = np.size(weights.get("embed.bias", ()))
        for layer, shape in layer_shapes(width, prior is not None).items():
            for part, needed in (("weight", shape), ("bias", shape[:1])):
                if np.shape(weights.get(f"{layer}.{part}", ())) != needed:
                    raise RideMatchError(f"the weights {layer}.{part} are missing or not of shape {needed}")
            # Double precision keeps the choice the same whatever the batch size.
            self._layers[layer] = (weights[f"{layer}.weight"].T.astype(float), weights[f"{layer}.bias"])

    def __call__(self, observation: np.ndarray, info: Info) -> Any:
        # Rounding makes candidates with equal features tie exactly, and so go to the lowest label.
        actions = self.logits(observation, info).astype(np.float32).argmax(axis=1)
        return actions if observation.ndim > 1 else int(actions[0])

    def logits(self, observation: np.ndarray, info: Info) -> np.ndarray:
        """(lanes, K + 1), with −∞ for masked actions."""
        mask = np.atleast_2d(info["action_mask"]).astype(bool)
        lanes, slots = len(mask), mask.shape[1] - 1
        flat = np.atleast_2d(self._prior.append_to(observation, info) if self._prior else observation)
        lane, slot = mask[:, 1:].nonzero()
        inputs = [flat[:, : slots * ROW].reshape(lanes, slots, ROW)[lane, slot]]
        inputs.append(flat[:, slots * ROW :][:, CONTEXT_COLUMNS][lane])
        logits = np.zeros(mask.shape)
        if self._prior:
            scores = np.pad(flat[:, -2 * slots - 1 : -slots - 1], ((0, 0), (1, 0)))
            chosen = flat[:, -slots - 1 :]
            shortfall = np.minimum(scores - (scores * chosen).sum(axis=1, keepdims=True), 0)
            logits += PRIOR_PER_SCORE * shortfall + PRIOR_FOR_CHOICE * chosen
            inputs.append(np.column_stack([scores[lane, slot + 1], shortfall[lane, slot + 1]]))

        embedded = self._hidden("refine", self._hidden("embed", np.hstack(inputs)))
        counts = mask[:, 1:].sum(axis=1)
        pooled, some = np.zeros((lanes, embedded.shape[1])), counts > 0
        pooled[some] = np.add.reduceat(embedded, (counts.cumsum() - counts)[some]) / counts[some, None]
        compared = self._hidden("compare", np.hstack([embedded, pooled[lane]]))
        logits[lane, slot + 1] += self._linear("score", compared)[:, 0]
        logits[:, 0] += self._linear("reject", pooled)[:, 0]
        return np.where(mask, logits, -np.inf)

    def _linear(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        weight, bias = self._layers[layer]
        return inputs @ weight + bias

    def _hidden(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        return np.maximum(self._linear(layer, inputs), 0)
