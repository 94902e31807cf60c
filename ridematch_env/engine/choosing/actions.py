"""How a table or chance picks an action. The rollout and the Python policies share these rules."""

from typing import Any

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, signed
from ridematch_env.engine.choosing.arrival_checks import arrival_fault
from ridematch_env.engine.sampling import random_bits, uniform

TIE_TOLERANCE = 1e-9


@inlined
def consider(score: float, action: int, best_score: float, best_action: int) -> tuple[float, int]:
    """Fold one open slot into the best so far.

    Taking slots from last to first leaves the lowest label among the scores that tie with the highest.
    """
    best_score = max(score, best_score)
    return best_score, action if score >= best_score - TIE_TOLERANCE * abs(best_score) else best_action


@inlined
def or_reject(best_score: float, best_action: int, may_reject: bool) -> int:
    return 0 if may_reject and best_score < 0 else best_action


@inlined
def _best_action(
    table: np.ndarray, may_reject: bool, period: int, role: int, matches: np.ndarray, queues: np.ndarray
) -> int:
    """A table's action for a sound arrival. Its scores must be finite, or no slot may come out best."""
    capacity = table.shape[3] // 2
    period = period if len(table) > 1 else 0
    best_score, best_action = -np.inf, 0
    for slot in range(len(matches) - 1, -1, -1):
        if matches[slot] >= 0 and queues[slot] < capacity:
            score = table[period, role, matches[slot], queues[slot] + capacity]
            best_score, best_action = consider(score, slot + 1, best_score, best_action)
    return or_reject(best_score, best_action, may_reject)


@lean_kernel
def table_action(
    table: np.ndarray,
    rejects: bool,
    graph: np.ndarray,
    period: int,
    role: int,
    traveler_type: int,
    matches: np.ndarray,
    queues: np.ndarray,
    mask: np.ndarray,
) -> int:
    """A table's action for one arrival, or −1 if `arrival_fault` finds a fault in it."""
    periods, _, num_matches, lengths = table.shape
    if arrival_fault(graph, periods, num_matches, lengths // 2, period, role, traveler_type, matches, queues, mask):
        return -1
    return _best_action(table, rejects and mask[0] != 0, period, role, matches, queues)


@lean_kernel
def table_actions(
    table: np.ndarray,
    rejects: bool,
    periods: np.ndarray,
    roles: np.ndarray,
    matches: np.ndarray,
    queues: np.ndarray,
    masks: np.ndarray,
    actions: np.ndarray,
) -> None:
    """A table's actions for a batch that has been checked."""
    for lane in range(len(actions)):
        may_reject = rejects and masks[lane, 0] != 0
        actions[lane] = _best_action(table, may_reject, periods[lane], roles[lane], matches[lane], queues[lane])


def coarse_time(time: Any, traveler_type: Any) -> Any:
    """What tells arrivals apart where the clock's last bits differ between machines: 1/1024 minutes, and the type."""
    return time * 1024 // 1 + traveler_type * 2.0**-20


@lean_kernel
def random_action(mask: np.ndarray, time: float, salt: int) -> int:
    """One of the legal actions, evenly. It depends on the arrival's time and `salt` alone."""
    legal = 0
    for action in range(len(mask)):
        legal += mask[action] != 0
    skip = signed(uniform(random_bits(np.float64(time).view(np.uint64), salt)) * legal)
    for action in range(len(mask)):
        skip -= mask[action] != 0
        if skip < 0:
            return action
    return 0


@lean_kernel
def random_actions(masks: np.ndarray, times: np.ndarray, salt: int, actions: np.ndarray) -> bool:
    """Fill `actions`, and say whether every lane had a legal one."""
    for lane in range(len(actions)):
        actions[lane] = random_action(masks[lane], times[lane], salt)
        if masks[lane, actions[lane]] == 0:
            return False
    return True
