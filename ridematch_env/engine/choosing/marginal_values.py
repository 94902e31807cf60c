"""D(a), the worth of a waiting traveler, and the scores that follow from it. All from one row of a wide observation."""

from typing import NamedTuple

import numpy as np

from ridematch_env._jit import inlined, lean_kernel
from ridematch_env.engine.choosing.marginal_network import ACTIVATIONS, INPUTS, forward
from ridematch_env.engine.memory import aligned_zeros
from ridematch_env.engine.observing import wide
from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT, SLOT_FEATURES
from ridematch_env.market import MAX_DEGREE

OWN_QUEUE, PARTNER_QUEUE, OWN_PENALTY, PARTNER_PENALTY = map(
    SLOT_FEATURES.index, ("own_queue", "partner_queue", "own_penalty", "partner_penalty")
)
CHANCE_INPUT = 1
_CAPACITY = CONTEXT_FEATURES.index("capacity")


class Valuer(NamedTuple):
    """A network with its scratch space, for one thread. Values are in the observation's unit of money."""

    weights: np.ndarray
    inputs: np.ndarray  # float32 (INPUTS,), of the last value
    terms: np.ndarray  # float64 (2,), of the last value: the mean-field value, and the unit of its inputs
    activations: np.ndarray
    row: np.ndarray  # float32 (wide.ROW,)
    scores: np.ndarray  # float64 (MAX_DEGREE,)


def new_valuer(weights: np.ndarray) -> Valuer:
    inputs, activations, row = (np.zeros(shape, np.float32) for shape in (INPUTS, ACTIVATIONS, wide.ROW))
    return Valuer(weights, inputs, np.zeros(2), activations, row, np.empty(MAX_DEGREE))


def aligned_weights(weights: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(weights.shape, np.float32)
    copy[:] = weights
    return copy


@lean_kernel
def score_observations(valuer: Valuer, observations: np.ndarray, masks: np.ndarray, scores: np.ndarray) -> None:
    """Write the score of each open slot. Rejecting scores 0."""
    slots = masks.shape[1] - 1
    for lane in range(len(masks)):
        capacity = np.rint(observations[lane, slots * wide.ROW + _CAPACITY] * COUNT_UNIT)
        for slot in range(slots):
            if masks[lane, slot + 1]:
                row = observations[lane, slot * wide.ROW :]
                scores[lane, slot + 1] = score_row(valuer, row, capacity, masks[lane, 0] != 0)


@inlined
def score_row(valuer: Valuer, row: np.ndarray, capacity: float, may_reject: bool) -> float:
    """Joining a queue scores D of the newcomer. Taking a partner scores R − D of the partner."""
    partners = np.rint(row[PARTNER_QUEUE] * COUNT_UNIT)
    others = partners - 1 if partners else np.rint(row[OWN_QUEUE] * COUNT_UNIT)
    value = waiting_value(valuer, row, partners > 0, others, capacity, may_reject)
    return row[wide.EXPECTED_REWARD] - value if partners else value


@inlined
def waiting_value(
    valuer: Valuer, row: np.ndarray, is_partner: bool, others: float, capacity: float, may_reject: bool
) -> float:
    """D of a traveler who waits on this row's match, on either side, in a queue with `others` more.

    The network corrects the mean-field value of waiting. Money is in units of the two types' highest stake, and the
    correction shrinks with the chance of being met, so that one network serves any scale and any thickness.
    """
    own, other = row[wide.PARTNER if is_partner else wide.OWN :], row[wide.OWN if is_partner else wide.PARTNER :]
    penalty = np.float64(row[PARTNER_PENALTY if is_partner else OWN_PENALTY])
    other_penalty = np.float64(row[OWN_PENALTY if is_partner else PARTNER_PENALTY])
    reward, chance, inputs = np.float64(row[wide.EXPECTED_REWARD]), np.float64(own[wide.CHANCE]), valuer.inputs
    unit = max(np.float64(own[wide.STAKE]), np.float64(other[wide.STAKE]), 1e-30)
    per_unit = 1 / unit

    inputs[0], inputs[CHANCE_INPUT], inputs[2], inputs[3] = 1, chance, other[wide.CHANCE], reward * per_unit
    inputs[4], inputs[5] = others > 0, others / (others + 2)
    inputs[6], inputs[7] = others + 1 >= capacity, (others + 1) / capacity
    inputs[8], inputs[9] = may_reject, own[wide.CROWDING] / (own[wide.CROWDING] + chance + 1e-30)
    _describe_side(inputs[10:], own, reward, penalty, per_unit)
    _describe_side(inputs[28:], other, reward, other_penalty, per_unit)
    valuer.terms[0], valuer.terms[1] = own[wide.WAIT_VALUE], unit
    return valuer.terms[0] + unit * chance * forward(valuer.weights, inputs, valuer.activations)


@inlined
def _describe_side(inputs: np.ndarray, side: np.ndarray, reward: float, penalty: float, per_unit: float) -> None:
    above, below, overlap = side[wide.ABOVE] * COUNT_UNIT, side[wide.BELOW] * COUNT_UNIT, side[wide.OVERLAP] * per_unit
    inputs[0], inputs[1] = penalty * per_unit, (side[wide.CHANCE] * (reward + penalty) - penalty) * per_unit
    inputs[2], inputs[3], inputs[4] = side[wide.CROWDING], side[wide.INVERSE_DEGREE], side[wide.FOUND]
    inputs[5], inputs[6] = side[wide.STAKE] * per_unit, side[wide.JOIN_VALUE] * per_unit
    inputs[7], inputs[8] = side[wide.MEETING_GAIN] * per_unit, side[wide.HIGHEST] * per_unit
    inputs[9], inputs[10], inputs[11] = above / (above + 2), below / (below + 2), overlap / (abs(overlap) + 1)
    inputs[12], inputs[13] = above + below > 0, side[wide.WAIT_VALUE] * per_unit
    inputs[14], inputs[15] = side[wide.BEST_ALONE] * per_unit, side[wide.SECOND_VALUE] * per_unit
    inputs[16], inputs[17] = side[wide.SUITORS], side[wide.SUITOR_REWARD] * per_unit
