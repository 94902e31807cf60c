"""The relaxation by column generation: HiGHS mixes per-match policies, and its duals propose better ones.

In a dense city most matches stay idle at the optimum. So the LP starts without them, and takes only each type's most
promising policies in a round.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ridematch_env.errors import RideMatchError
from ridematch_env.solvers.subproblem import Duals, Subproblem

_MAX_ROUNDS = 300
_POLICIES_PER_TYPE = 2  # added in a round
_PRICE_CAP = 10  # in units of rate × the largest stake. A cap only loosens the bound, and keeps the LP feasible
_NOTICEABLE_GAP = 1e-3
_NUDGES = (0.0, *(1 + sign * 10.0**-digits for digits in (1, 3, 5, 7, 9) for sign in (1, -1)))
_DUAL_SIMPLEX = 1
_SAFE_OPTIONS: dict[str, Any] = {"output_flag": False, "presolve": "off", "simplex_strategy": _DUAL_SIMPLEX}
_FAST_OPTIONS = _SAFE_OPTIONS | {
    "simplex_scale_strategy": 0,  # every entry is a share of time already
    "simplex_dual_edge_weight_strategy": 1,  # Devex
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_STEPS_PER_ROW = 20  # without perturbation the method could cycle, so beyond this the safe options take over


class Policies(NamedTuple):
    matches: np.ndarray  # (n,)
    admits: np.ndarray  # bool (n, 2, 2N + 1)


class Solution(NamedTuple):
    duals: Duals
    in_use: Policies  # a good start for a like period
    bound: float  # that the duals give
    gap: float  # how far that may be above the LP's optimum
    scale: float  # what a relative gap is a share of

    @property
    def looseness(self) -> float:
        """The gap where it is noticeable, and otherwise 0."""
        return self.gap if self.gap > _NOTICEABLE_GAP * self.scale else 0.0


def solve_subproblem(problem: Subproblem, tolerance: float, start: Policies | None) -> Solution:
    """Duals whose bound is within `tolerance` (relative) of the LP's optimum, unless rounding prevents it."""
    fast = _generate_columns(problem, tolerance, start, _FAST_OPTIONS)
    if fast.gap <= tolerance * fast.scale:
        return fast
    return min(fast, _generate_columns(problem, tolerance, start, _SAFE_OPTIONS), key=lambda found: found.bound)


def _generate_columns(
    problem: Subproblem, tolerance: float, start: Policies | None, options: dict[str, Any]
) -> Solution:
    master = _Master(problem, options)
    best_bound, best = np.inf, Duals(np.zeros(len(problem.types)), np.zeros(problem.ends.shape))
    if start is None:
        _, gains, _, admits = problem.respond(best)
        promising = _best_of_each_type(problem, np.flatnonzero(gains > 0), gains)
        start = Policies(promising, admits[promising])
    master.add(*start)
    master.add(*_cheapest_waits(problem))
    turnover = 1e-2 * float(np.abs(problem.arms[:, 4:]).mean() * problem.rates.sum())
    for _ in range(_MAX_ROUNDS):
        duals, mixed_gains = master.solve()
        bound, gains, _, admits = problem.respond(duals)
        if bound < best_bound:
            best_bound, best = bound, duals
        gap, scale = best_bound - master.value, max(abs(master.value), turnover)
        if gap <= tolerance * scale:
            break
        improvements = gains - mixed_gains
        better = np.flatnonzero(improvements > 0.1 * tolerance * scale / len(gains))
        promising = _best_of_each_type(problem, better, improvements)
        if not (master.add(promising, admits[promising]) or master.add(better, admits[better])):
            break
    if gap > tolerance * scale:
        # At prices that tie two policies, a long queue's gain can be lost to rounding. Prices nearby may do better.
        for factor in _NUDGES:
            nudged = Duals(factor * duals.prices, factor * duals.subsidies)
            if (bound := problem.respond(nudged)[0]) < best_bound:
                best_bound, best = bound, nudged
    return Solution(best, master.policies_in_use(), best_bound, best_bound - master.value, scale)


def _best_of_each_type(problem: Subproblem, matches: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Those of `matches` that are among the few highest in score for their driver type or their rider type."""
    drivers, riders = (_ranks(types, -scores[matches]) for types in problem.ends[:, matches])
    return matches[np.minimum(drivers, riders) < _POLICIES_PER_TYPE]


def _cheapest_waits(problem: Subproblem) -> Policies:
    """For each type, admitting it alone on its match of least penalty. These keep the first prices near the last."""
    by_side = [np.flatnonzero(_ranks(problem.ends[side], problem.arms[:, 4 + side]) == 0) for side in range(2)]
    admits = np.zeros((sum(map(len, by_side)), 2, 2 * problem.capacity + 1), np.bool_)
    admits[: len(by_side[0]), 0, :-1] = admits[len(by_side[0]) :, 1, 1:] = True
    return Policies(np.concatenate(by_side), admits)


def _ranks(groups: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each item's place in its group, from 0 for the lowest key."""
    order, ranks = np.lexsort((keys, groups)), np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(groups[order], groups[order])
    return ranks


class _Master:
    """The LP over the policies found so far.

    Rows: types, the linked match ends, then each match that has a policy. Its policies' weights sum to at most 1, and
    for the rest it is idle.

    Attributes:
        value: the best reward of a feasible solution so far, which the LP's optimum is at least.
    """

    def __init__(self, problem: Subproblem, options: dict[str, Any]) -> None:
        self._problem = problem
        types, links = len(problem.types), int(problem.linked.sum())
        self._link_rows = np.zeros(problem.ends.shape, np.intp)
        self._link_rows[problem.linked] = types + np.arange(links)
        self._match_rows = np.full(len(problem.arms), -1)
        self._policies: list[Policies] = []
        self._seen: set[tuple[int, bytes]] = set()
        # The solver's tolerances are absolute, so rewards are put on a standard scale.
        stake = float(np.abs(problem.arms[:, 4:]).sum(axis=1).max())
        self._unit = stake * float(problem.rates.mean()) / 10 or 1.0

        self._lp = highspy.Highs()
        self._set_options(options)
        self._add_rows(types, 1, 1)
        self._add_rows(links, -np.inf, 0)
        own_row = sparse.eye_array(types + links, types)
        link_entries = (np.ones(links), (self._link_rows[problem.linked], problem.ends[problem.linked]))
        rejected = own_row + sparse.coo_array(link_entries, shape=own_row.shape)
        unserved = -_PRICE_CAP * stake * problem.rates
        self._add_columns(np.zeros(types), problem.reject_limits, rejected)
        self._add_columns(unserved, np.ones(types), own_row)
        self._first_policy = 2 * types
        self.value = float(unserved.sum())

    def add(self, matches: np.ndarray, admits: np.ndarray) -> bool:
        """Add the policies that are new, and say whether any were."""
        keys = [(match, admit.tobytes()) for match, admit in zip(matches.tolist(), admits, strict=True)]
        new = np.array([key not in self._seen for key in keys], np.bool_)
        self._seen.update(keys)
        matches, admits, problem = matches[new], admits[new], self._problem
        self._policies.append(Policies(matches, admits))
        idle_so_far = np.unique(matches[self._match_rows[matches] < 0])
        self._match_rows[idle_so_far] = self._lp.getNumRow() + np.arange(len(idle_so_far))
        self._add_rows(len(idle_so_far), -np.inf, 1)

        reward, *shares, driver_closed, rider_closed = problem.columns(matches, admits).T
        closed = -np.vstack([driver_closed, rider_closed]) * problem.linked[:, matches]
        entries = np.vstack([shares, np.ones(len(matches)), closed])
        rows = np.vstack([problem.ends[:, matches], self._match_rows[matches], self._link_rows[:, matches]])
        kept, shape = np.abs(entries) > 1e-9, (self._lp.getNumRow(), len(matches))
        matrix = sparse.coo_array((entries[kept], (rows[kept], kept.nonzero()[1])), shape)
        # The rows imply the limit of 1. Stating it keeps the last basis dual feasible.
        self._add_columns(reward, np.ones(len(matches)), matrix)
        return bool(new.any())

    def solve(self) -> tuple[Duals, np.ndarray]:
        """The optimal duals, and each match's gain under them with the policies so far."""
        lp, problem = self._lp, self._problem
        lp.setOptionValue("simplex_iteration_limit", _STEPS_PER_ROW * lp.getNumRow())
        lp.run()
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            lp.resetOptions()
            self._set_options(_SAFE_OPTIONS)
            lp.clearSolver()  # a warm start can end in numerical trouble that a cold one avoids
            lp.run()
        solution = lp.getSolution()
        if not solution.dual_valid:
            raise RideMatchError(f"the relaxation's LP failed: {lp.getModelStatus().name}")
        if lp.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
            self.value = max(self.value, -self._unit * lp.getObjectiveValue())

        duals = -self._unit * np.array(solution.row_dual)
        subsidies = np.maximum(duals[self._link_rows], 0) * problem.linked
        # A match's gain is the dual of its row, plus that of the limit on a policy that has it all to itself.
        beyond_row = np.maximum(-self._unit * np.array(solution.col_dual)[self._first_policy :], 0)
        matches = np.concatenate([policies.matches for policies in self._policies])
        gains = duals[self._match_rows] * (self._match_rows >= 0) + np.bincount(matches, beyond_row, len(problem.arms))
        return Duals(duals[: len(problem.types)], subsidies), gains

    def policies_in_use(self) -> Policies:
        matches, admits = (np.concatenate(part) for part in zip(*self._policies, strict=True))
        weights = np.array(self._lp.getSolution().col_value)[self._first_policy :]
        used = np.flatnonzero(weights > 0)
        return Policies(matches[used], admits[used])

    def _set_options(self, options: dict[str, Any]) -> None:
        for option, value in options.items():
            self._lp.setOptionValue(option, value)

    def _add_rows(self, count: int, lower: float, upper: float) -> None:
        nothing = np.zeros(0, np.int32)
        self._lp.addRows(
            count, np.full(count, float(lower)), np.full(count, float(upper)), 0, nothing, nothing, np.zeros(0)
        )

    def _add_columns(self, rewards: np.ndarray, upper: np.ndarray, entries: sparse.sparray) -> None:
        matrix, count = sparse.csc_array(entries), len(rewards)
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._lp.addCols(count, -rewards / self._unit, np.zeros(count), upper, matrix.nnz, starts, rows, matrix.data)
