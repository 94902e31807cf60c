"""The relaxation by column generation: HiGHS mixes per-match policies, and its duals propose better ones."""

import warnings
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ridematch_env._jit import kernel
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market
from ridematch_env.solvers.arms import driver_arms
from ridematch_env.solvers.two_price import best_responses, floored

_MAX_ROUNDS = 300
_PRICE_CAP = 10  # in units of rate × the largest stake. A cap only loosens the bound, and keeps the LP feasible
_NOTICEABLE_GAP = 1e-3
_RARELY_CLOSED = 1e-6


class Duals(NamedTuple):
    """Multipliers for one period, in reward a minute. Any values give an upper bound."""

    prices: NDArray[np.float64]  # (types,), of "each type's shares sum to 1"
    subsidies: NDArray[np.float64]  # (2, matches) ≥ 0, of "the rejected share ≤ the chance of being closed"


class Subproblem:
    """The relaxation of some whole components of a market, in one period."""

    def __init__(self, market: Market, period: int, matches: NDArray[np.intp], allow_reject: bool) -> None:
        self.capacity = market.capacity
        self.arms = driver_arms(market, period, matches)
        self.types, ends = np.unique(market.match_types[:, matches], return_inverse=True)
        self.ends = ends.reshape(2, -1)
        self.rates = market.rates[period, self.types]
        self.reject_limits = np.ones(len(self.types))
        self.linked = np.zeros(self.ends.shape, np.bool_)
        if not allow_reject:
            # Where a match is almost never closed under any policy, that figure can stand in for its row.
            for side in range(2):
                only_this_side = np.zeros((len(matches), 2, 2 * self.capacity + 1), np.bool_)
                only_this_side[:, side] = True
                most_closed = self._describe(self.arms, only_this_side)[:, 3 + side]
                np.minimum.at(self.reject_limits, self.ends[side], most_closed)
            self.linked = self.reject_limits[self.ends] > _RARELY_CLOSED
            self.reject_limits[self.reject_limits > _RARELY_CLOSED] = 1

    def respond(self, duals: Duals) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The Lagrangian at `duals`, then each match's gain, value differences and admissions."""
        charges = np.ascontiguousarray(np.vstack([duals.prices[self.ends], duals.subsidies]).T)
        gains, differences, admits = best_responses(self.arms, charges, self.capacity)
        paid = np.bincount(self.ends.ravel(), duals.subsidies.ravel(), len(self.types))
        rejecting = self.reject_limits * np.maximum(-duals.prices - paid, 0)
        return float(gains.sum() + duals.prices.sum() + rejecting.sum()), gains, differences, admits

    def solve(self, tolerance: float, start: "Policies | None") -> tuple[Duals, "Policies"]:
        """Duals whose bound is within `tolerance` (relative) of the LP's optimum, and the policies in use."""
        master, count = _Master(self), len(self.arms)
        everyone = np.arange(count)
        duals = Duals(np.zeros(len(self.types)), np.zeros(self.ends.shape))
        best_bound, best = np.inf, duals
        master.add(everyone, np.zeros((count, 2, 2 * self.capacity + 1), np.bool_))
        master.add(*(start or (everyone, self.respond(duals)[3])))
        turnover = 1e-2 * float(np.abs(self.arms[:, 4:]).mean() * self.rates.sum())
        for _ in range(_MAX_ROUNDS):
            value, duals, mixed_gains = master.solve()
            bound, gains, _, admits = self.respond(duals)
            if bound < best_bound:
                best_bound, best = bound, duals
            slack = tolerance * max(abs(value), turnover)
            better = np.flatnonzero(gains - mixed_gains > 0.1 * slack / count)
            if best_bound - value <= slack or not master.add(better, admits[better]):
                break
        if best_bound - value > _NOTICEABLE_GAP * max(abs(value), turnover):
            warnings.warn(
                f"rounding stopped the relaxation early: its bound holds, but may be {best_bound - value:.3g} too "
                "high, and its prices are rough. Long queues with no reneging can cause this",
                stacklevel=2,
            )
        return best, master.policies_in_use()

    def columns(self, matches: np.ndarray, admits: np.ndarray) -> np.ndarray:
        return self._describe(self.arms[matches], admits)

    @staticmethod
    def _describe(arms: np.ndarray, admits: np.ndarray) -> np.ndarray:
        summary = np.zeros((len(arms), 5))
        _stationary_summary(floored(arms), admits, summary)
        return summary


Policies = tuple[np.ndarray, np.ndarray]  # matches, and the admissions of a policy for each


class _Master:
    """The LP over the policies found so far. Rows: types, then matches, then the linked match ends."""

    def __init__(self, problem: Subproblem) -> None:
        self._problem = problem
        types, matches, links = len(problem.types), len(problem.arms), int(problem.linked.sum())
        self._rows = types + matches + links
        self._link_rows = np.zeros(problem.ends.shape, np.intp)
        self._link_rows[problem.linked] = np.arange(types + matches, self._rows)
        self._policies: list[Policies] = []
        self._seen: set[tuple[int, bytes]] = set()
        # The solver's tolerances are absolute, so rewards are put on a standard scale.
        stake = float(np.abs(problem.arms[:, 4:]).sum(axis=1).max())
        self._unit = stake * float(problem.rates.mean()) / 10 or 1.0

        self._lp = lp = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("simplex_strategy", 1)):
            lp.setOptionValue(option, value)
        lower = np.concatenate([np.ones(types + matches), np.full(links, -np.inf)])
        upper = np.concatenate([np.ones(types + matches), np.zeros(links)])
        nothing = np.zeros(0, np.int32)
        lp.addRows(self._rows, lower, upper, 0, nothing, nothing, np.zeros(0))
        own_row = sparse.eye_array(self._rows, types)
        link_entries = (np.ones(links), (self._link_rows[problem.linked], problem.ends[problem.linked]))
        rejected = own_row + sparse.coo_array(link_entries, shape=own_row.shape)
        self._add_columns(np.zeros(types), problem.reject_limits, rejected)
        self._add_columns(-_PRICE_CAP * stake * problem.rates, np.ones(types), own_row)
        self._first_policy = 2 * types

    def add(self, matches: np.ndarray, admits: np.ndarray) -> bool:
        """Add the policies that are new, and say whether any were."""
        keys = [(match, admit.tobytes()) for match, admit in zip(matches.tolist(), admits, strict=True)]
        new = np.array([key not in self._seen for key in keys], np.bool_)
        self._seen.update(keys)
        matches, admits, problem = matches[new], admits[new], self._problem
        self._policies.append((matches, admits))
        reward, *shares, driver_closed, rider_closed = problem.columns(matches, admits).T
        closed = -np.vstack([driver_closed, rider_closed]) * problem.linked[:, matches]
        entries = np.vstack([shares, np.ones(len(matches)), closed])
        rows = np.vstack([problem.ends[:, matches], len(problem.types) + matches, self._link_rows[:, matches]])
        kept = np.abs(entries) > 1e-9
        matrix = sparse.coo_array((entries[kept], (rows[kept], kept.nonzero()[1])), (self._rows, len(matches)))
        self._add_columns(reward, np.full(len(matches), np.inf), matrix)
        return bool(new.any())

    def solve(self) -> tuple[float, Duals, np.ndarray]:
        """The optimum, its duals, and each match's gain under them with the policies so far."""
        self._lp.run()
        if self._lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._lp.clearSolver()  # a warm start can end in numerical trouble that a cold one avoids
            self._lp.run()
        solution = self._lp.getSolution()
        if not solution.dual_valid:
            raise RideMatchError(f"the relaxation's LP failed: {self._lp.getModelStatus().name}")
        duals, types = -self._unit * np.array(solution.row_dual), len(self._problem.types)
        subsidies = np.maximum(duals[self._link_rows], 0) * self._problem.linked
        value = -self._unit * self._lp.getObjectiveValue()
        return value, Duals(duals[:types], subsidies), duals[types : types + len(self._problem.arms)]

    def policies_in_use(self) -> Policies:
        matches, admits = (np.concatenate(part) for part in zip(*self._policies, strict=True))
        weights = np.array(self._lp.getSolution().col_value)[self._first_policy :]
        used = np.flatnonzero(weights > 0)
        return matches[used], admits[used]

    def _add_columns(self, rewards: np.ndarray, upper: np.ndarray, entries: sparse.sparray) -> None:
        matrix, count = sparse.csc_array(entries), len(rewards)
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._lp.addCols(count, -rewards / self._unit, np.zeros(count), upper, matrix.nnz, starts, rows, matrix.data)


@kernel
def _stationary_summary(arms: np.ndarray, admits: np.ndarray, summary: np.ndarray) -> None:
    """Each policy's reward a minute, its share of time admitting each side, and of time closed to each."""
    last = admits.shape[2] - 1
    capacity = last // 2
    weight = np.empty(last + 1)
    for arm in range(len(arms)):
        own_rate, partner_rate, own_renege, partner_renege, own_penalty, partner_penalty, reward = arms[arm]
        own_admitted, partner_admitted = admits[arm, 0], admits[arm, 1]
        weight[capacity] = 0.0  # logarithms, outward from the empty queue
        for length in range(1, capacity + 1):
            high, low = capacity + length, capacity - length
            leave_high = partner_rate * partner_admitted[high] + length * own_renege
            leave_low = own_rate * own_admitted[low] + length * partner_renege
            weight[high] = weight[high - 1] + np.log(own_rate * own_admitted[high - 1] / leave_high)
            weight[low] = weight[low + 1] + np.log(partner_rate * partner_admitted[low + 1] / leave_low)
        largest, total = weight.max(), 0.0
        for state in range(last + 1):
            weight[state] = np.exp(weight[state] - largest)
            total += weight[state]
        for state in range(last + 1):
            own, partners, share = max(state - capacity, 0), max(capacity - state, 0), weight[state] / total
            meetings = own_rate * own_admitted[state] * (partners > 0)
            meetings += partner_rate * partner_admitted[state] * (own > 0)
            penalties = own * own_renege * own_penalty + partners * partner_renege * partner_penalty
            summary[arm, 0] += share * (reward * meetings - penalties)
            summary[arm, 1] += share * own_admitted[state]
            summary[arm, 2] += share * partner_admitted[state]
        summary[arm, 3], summary[arm, 4] = weight[last] / total, weight[0] / total
