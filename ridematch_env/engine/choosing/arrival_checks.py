"""Whether an info describes an arrival of a given market. These read nothing out of bounds, whatever they are given."""

import numpy as np

from ridematch_env._jit import inlined, lean_kernel

SOUND, LENGTHS, ROLE, PERIOD, MATCH, QUEUE, MASK, GRAPH = range(8)


@inlined
def arrival_fault(
    graph: np.ndarray,
    num_periods: int,
    num_matches: int,
    capacity: int,
    period: int,
    role: int,
    traveler_type: int,
    matches: np.ndarray,
    queues: np.ndarray,
    mask: np.ndarray,
) -> int:
    """The first thing wrong with one arrival, or `SOUND`.

    `graph` has a row for each type: its role, then its slots. It has no rows if the market is unknown.
    One period serves for any.
    """
    if len(queues) != len(matches) or len(mask) != len(matches) + 1:
        return LENGTHS
    if role != 0 and role != 1:
        return ROLE
    if period < 0 or 1 < num_periods <= period:
        return PERIOD
    # Slots are many and faults are rare, so these loops have no branches.
    stray_match = stray_queue = stray_mask = other_graph = any_open = False
    for slot in range(len(matches)):
        match, queue = matches[slot], queues[slot]
        is_open = (match >= 0) & (queue < capacity)
        stray_match |= (match < -1) | (match >= num_matches)
        stray_queue |= (queue < -capacity) | (queue > capacity)
        stray_mask |= is_open != (mask[slot + 1] != 0)
        any_open |= is_open
    if len(graph):
        if graph.shape[1] != len(mask) or not 0 <= traveler_type < len(graph) or graph[traveler_type, 0] != role:
            return MATCH if stray_match else GRAPH
        for slot in range(len(matches)):
            other_graph |= graph[traveler_type, slot + 1] != matches[slot]
    if stray_match or other_graph:
        return MATCH if stray_match else GRAPH
    if stray_queue:
        return QUEUE
    return MASK if stray_mask or not (any_open or mask[0]) else SOUND


@lean_kernel
def first_fault(
    graph: np.ndarray,
    num_periods: int,
    num_matches: int,
    capacity: int,
    periods: np.ndarray,
    roles: np.ndarray,
    types: np.ndarray,
    matches: np.ndarray,
    queues: np.ndarray,
    masks: np.ndarray,
) -> tuple[int, int]:
    """(fault, lane) in a batch."""
    if not len(periods) == len(roles) == len(types) == len(matches) == len(queues) == len(masks):
        return LENGTHS, 0
    for lane in range(len(masks)):
        arrival = (periods[lane], roles[lane], types[lane], matches[lane], queues[lane], masks[lane])
        fault = arrival_fault(graph, num_periods, num_matches, capacity, *arrival)
        if fault != SOUND:
            return fault, lane
    return SOUND, 0
