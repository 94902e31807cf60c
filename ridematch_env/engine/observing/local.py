"""The kernel that writes local and full observations."""

import numpy as np

from ridematch_env._jit import helper, inlined, signed, unsigned
from ridematch_env.engine.observing.features import CONTEXT_FEATURES, COUNT_UNIT, Features
from ridematch_env.engine.rules.queues import own_queue
from ridematch_env.engine.state import State, Tables

_CONTEXT = len(CONTEXT_FEATURES)


@inlined
def observe(
    tables: Tables,
    features: Features,
    state: State,
    lane: int,
    observations: np.ndarray,
    masks: np.ndarray,
    matches: np.ndarray,
    queues: np.ndarray,
) -> None:
    """Describe a lane's pending arrival in its row of the last four arrays, which hold zeros, and −1 in `matches`."""
    now, slots = state.lanes[lane], matches.shape[1]
    traveler_type, period = now["traveler_type"], now["period"]
    kind = tables.types[traveler_type]
    first, degree, role = signed(kind["first_option"]), signed(kind["degree"]), kind["role"]

    # This runs to the padding, and not to the degree, so that the compiler does not unroll it: it is short.
    any_open = False
    for slot in range(slots):
        if slot == degree:
            break
        terms = features.terms[unsigned(first + slot)]
        match, partner, fixed = terms["match"], terms["partner"], terms["fixed"]
        queue, awaited = own_queue(state, lane, match, role), signed(state.awaited[lane, partner])
        matches[lane, slot], queues[lane, slot] = match, queue
        masks[lane, slot + 1] = is_open = queue < tables.capacity
        any_open |= is_open
        own = max(queue, 0)
        counts = (np.float32(is_open), _count(own), _count(own - queue))
        partners = (features.rates[period, partner], terms["competing"], _count(awaited - own))
        _put(
            observations,
            lane,
            slot * features.row,
            (*counts, fixed[0], fixed[1], fixed[2], fixed[3], fixed[4], *partners),
        )
    masks[lane, 0] = now["allow_reject"] | (not any_open)

    cycles = now["time"] / features.cycle_minutes
    time_of_day, position = np.float32(cycles - np.floor(cycles)), np.float32(traveler_type / len(tables.types))
    context = (np.float32(role), features.rates[period, traveler_type], time_of_day, _count(tables.capacity), position)
    _put(observations, lane, slots * features.row, context)
    if observations.shape[1] > slots * features.row + _CONTEXT:
        _observe_every_queue(state.queues[lane], observations[lane, slots * features.row + _CONTEXT :])


@inlined
def _put(observations: np.ndarray, lane: int, first: int, values: tuple[np.float32, ...]) -> None:
    for column in range(len(values)):
        observations[lane, unsigned(first + column)] = values[column]


@inlined
def _count(travelers: int) -> np.float32:
    return np.float32(travelers * (1 / COUNT_UNIT))


@helper
def _observe_every_queue(queues: np.ndarray, features: np.ndarray) -> None:
    for match in range(len(queues)):
        features[match] = _count(queues[match])
