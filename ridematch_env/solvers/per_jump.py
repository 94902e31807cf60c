"""The indices of the paper's Algorithm 1, which discounts per jump and has no gain term."""

import numpy as np

from ridematch_env._jit import kernel
from ridematch_env.solvers.two_price import floored

_BISECTIONS = 52
_MAX_ROUNDS = 100


def per_jump_indices(arms: np.ndarray, capacity: int, discount: float) -> np.ndarray:
    distinct, position = np.unique(arms, axis=0, return_inverse=True)
    indices = np.zeros((len(distinct), 2 * capacity))
    _bisect(floored(distinct), discount, indices)
    return indices[position.ravel()]


@kernel
def _bisect(arms: np.ndarray, discount: float, indices: np.ndarray) -> None:
    """For each state, bisect on the price until both actions have the same value in

        V(n) = max over a of (r(n, a) − a·price) / u(n, a) + discount · E[V(next state)],

    u being the rate of leaving n. V is the fixed point of the paper's value iteration; policy iteration
    reaches it in a few rounds, however near 1 the discount is.
    """
    last = indices.shape[1]
    capacity = last // 2
    flow, stay, rises = np.empty((2, last + 1)), np.empty((2, last + 1)), np.empty((2, last + 1))
    value, coupling, action = np.zeros(last + 3), np.zeros(last + 2), np.zeros(last + 1, np.int64)
    for arm in range(len(arms)):
        own_rate, partner_rate, own_renege, partner_renege, own_penalty, partner_penalty, reward = arms[arm]
        if own_rate == 0:
            continue
        partner_rate = max(partner_rate, 1e-9 * own_rate)  # an empty, passive arm must still jump
        for state in range(last + 1):
            own, partners = max(state - capacity, 0), max(capacity - state, 0)
            for admit in range(2):
                up = own_rate * admit + partners * partner_renege
                stay[admit, state] = 1 / (up + partner_rate * (state > 0) + own * own_renege)
                rises[admit, state] = up * stay[admit, state]
                flow[admit, state] = (
                    reward * (own_rate * admit * (partners > 0) + partner_rate * (own > 0))
                    - own * own_renege * own_penalty
                    - partners * partner_renege * partner_penalty
                )
        fastest = own_rate + partner_rate + capacity * (own_renege + partner_renege)
        reach = fastest * (abs(reward) + abs(own_penalty) + abs(partner_penalty)) * (last + 2)

        for target in range(last):
            low, high = -reach, reach
            for _ in range(_BISECTIONS):
                price = (low + high) / 2
                for _ in range(_MAX_ROUNDS):
                    # value[n + 1] is V(n); its two ends stay 0.
                    for state in range(last + 1):
                        admit = action[state]
                        falls = discount * (1 - rises[admit, state])
                        inverse = 1 / (1 - falls * coupling[state])
                        coupling[state + 1] = discount * rises[admit, state] * inverse
                        earned = (flow[admit, state] - admit * price) * stay[admit, state]
                        value[state + 1] = (earned + falls * value[state]) * inverse
                    for state in range(last - 1, -1, -1):
                        value[state + 1] += coupling[state + 1] * value[state + 2]
                    changed = False
                    for state in range(last):
                        advantage = (
                            (flow[1, state] - price) * stay[1, state]
                            - flow[0, state] * stay[0, state]
                            + discount * (rises[1, state] - rises[0, state]) * (value[state + 2] - value[state])
                        )
                        changed |= (advantage > 0) != action[state]
                        action[state] = advantage > 0
                    if not changed:
                        break
                low, high = (price, high) if action[target] else (low, price)
            indices[arm, target] = (low + high) / 2
