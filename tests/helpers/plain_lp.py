"""The relaxation written out as one linear programme, to check the decomposition against."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def plain_bound(market, period, allow_reject):
    count, last, rates = market.num_matches, 2 * market.capacity, market.rates[period]
    variables = np.arange(3 * count * (last + 1)).reshape(3, count, last + 1)
    share, takes_driver, takes_rider = variables
    rejected = variables.size + np.arange(market.num_types)
    gains, upper = np.zeros(rejected[-1] + 1), np.ones(rejected[-1] + 1)
    upper[takes_driver[:, last]] = upper[takes_rider[:, 0]] = 0
    equalities, inequalities = [], []
    by_type = [{variable: 1} for variable in rejected]
    for match, (driver, rider) in enumerate(market.match_types.T):
        drivers, riders = (np.maximum(sign * np.arange(-market.capacity, market.capacity + 1), 0) for sign in (1, -1))
        driver_leaves, rider_leaves = market.renege_rates[:, match, None] * [drivers, riders]
        pi, y, z = variables[:, match]
        gains[pi] = -market.penalties[:, match] @ [driver_leaves, rider_leaves]
        gains[y] = rates[driver] * market.rewards[match] * (riders > 0)
        gains[z] = rates[rider] * market.rewards[match] * (drivers > 0)
        equalities.append((dict.fromkeys(pi, 1), 1))
        for n in range(last):
            up = {y[n]: rates[driver], pi[n]: rider_leaves[n]}
            equalities.append((up | {z[n + 1]: -rates[rider], pi[n + 1]: -driver_leaves[n + 1]}, 0))
            inequalities += [({y[n]: 1, pi[n]: -1}, 0), ({z[n + 1]: 1, pi[n + 1]: -1}, 0)]
        by_type[driver] |= dict.fromkeys(y, 1)
        by_type[rider] |= dict.fromkeys(z, 1)
        if not allow_reject:
            inequalities += [({rejected[driver]: 1, share[match, last]: -1}, 0), ({rejected[rider]: 1, pi[0]: -1}, 0)]
    equalities += [(row, 1) for row in by_type]

    def system(rows):
        entries = [(value, at, column) for at, (row, _) in enumerate(rows) for column, value in row.items()]
        values, *positions = zip(*entries, strict=True)
        return sparse.coo_array((values, positions), (len(rows), len(gains))), [side for _, side in rows]

    bounds = np.column_stack([np.zeros(len(upper)), upper])
    result = linprog(-gains, *system(inequalities), *system(equalities), bounds=bounds, options={"presolve": False})
    assert result.success, result.message
    return -result.fun
