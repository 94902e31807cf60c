"""Reading the observation that a policy is given, and refusing one that a wrapper has changed."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ridematch_env._jit import inlined, lean_kernel
from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT, SLOT_FEATURES
from ridematch_env.errors import RideMatchError
from ridematch_env.layouts import LOCAL, Layout, guess_layouts
from ridematch_env.policies.inputs.infos import INT8, Lanes, as_numbers

_LEGAL, _OWN, _PARTNERS = map(SLOT_FEATURES.index, ("legal", "own_queue", "partner_queue"))
_ROLE, _CAPACITY = map(CONTEXT_FEATURES.index, ("role", "capacity"))
_TOLERANCE = 0.05  # travelers; half precision keeps within it
_UNKNOWN = np.zeros((0, 0), np.int8)


class Observations(NamedTuple):
    """A checked batch. Each lane has K rows of `width` features, then the context, then whatever was appended."""

    flat: NDArray[np.float32]  # (lanes, size), contiguous
    width: int


def read_observations(observation: Any, lanes: Lanes, needed: Layout = LOCAL) -> Observations:
    """The env's own observations of the arrivals in `lanes`, with at least the rows of `needed`.

    Features may be appended, and the type may be another float or a tensor. Anything that rescales, shifts or
    stacks the features is refused: the counts in an observation must be whole, and agree with the info's.
    """
    given, slots = as_numbers(observation, "the observation"), lanes.masks.shape[1] - 1
    if given.ndim not in (1, 2) or (len(given) if given.ndim == 2 else 1) != len(lanes.masks):
        raise RideMatchError(f"an observation of shape {given.shape} does not go with this info")
    flat = _as_batch(given)
    queues = lanes.by_slot("queues", INT8) if "queues" in lanes else _UNKNOWN
    found = _layout_of_rows(flat, slots, lanes.masks, queues)
    if found and found.has_rows_of(needed):
        return Observations(flat, found.width)
    if found or flat.shape[1] < needed.context_end(slots):
        raise RideMatchError(
            f"an observation of shape {given.shape} does not go with this info and policy, "
            f'which needs the env\'s observation="{needed.name}"'
        )
    raise RideMatchError(
        "the observation is not the one that the env gave with this info. This policy reads the env's own "
        "features, so take off any wrapper that changes them, such as NormalizeObservation or VecNormalize"
    )


def unchanged_row_width(observation: Any, slots: int) -> int:
    """The features in a slot's row, if these could be an env's own observations; else 0. It needs no info."""
    given = as_numbers(observation, "the observation")
    found = _layout_of_rows(_as_batch(given), slots, _UNKNOWN, _UNKNOWN) if given.ndim in (1, 2) else None
    return found.width if found else 0


def _as_batch(given: np.ndarray) -> NDArray[np.float32]:
    batch = given if given.ndim == 2 else given[None]
    return batch if batch.dtype == np.float32 and batch.flags.carray else batch.astype(np.float32, order="C")


def _layout_of_rows(flat: np.ndarray, slots: int, masks: np.ndarray, queues: np.ndarray) -> Layout | None:
    """Two kinds can be equally long, so the length says only which to try first."""
    for layout in guess_layouts(flat.shape[1], slots):
        if _is_unchanged(flat, slots, layout.width, masks, queues):
            return layout
    return None


@inlined
def _is_count(travelers: float, least: int) -> bool:
    return travelers > least - _TOLERANCE and abs(travelers - np.rint(travelers)) < _TOLERANCE


@lean_kernel
def _is_unchanged(flat: np.ndarray, slots: int, width: int, masks: np.ndarray, queues: np.ndarray) -> bool:
    """`masks` and `queues` have no rows if they are unknown."""
    for lane in range(len(flat)):
        features = flat[lane]
        role, capacity = features[slots * width + _ROLE], features[slots * width + _CAPACITY] * COUNT_UNIT
        if (role != 0 and role != 1) or not _is_count(capacity, 1):
            return False
        for slot in range(slots):
            legal = features[slot * width + _LEGAL]
            own, partners = features[slot * width + _OWN] * COUNT_UNIT, features[slot * width + _PARTNERS] * COUNT_UNIT
            if legal != 1 and (legal != 0 or (len(masks) > 0 and masks[lane, slot + 1] != 0)):
                return False
            if (own != 0 or partners != 0) and not (_is_count(own, 0) and _is_count(partners, 0)):
                return False
            if len(queues) and abs(own - partners - queues[lane, slot]) > _TOLERANCE:
                return False
    return True
