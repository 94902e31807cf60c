"""Indices, bounds and exact solutions. docs/solvers.md has the methods."""

from ridematch_env.solvers.exact import ExactSolution, exact_reward_rate, solve_exact
from ridematch_env.solvers.relaxation import Relaxation, solve_relaxation
from ridematch_env.solvers.two_price import TwoPriceSolution, critical_curves, solve_two_price
from ridematch_env.solvers.whittle import index_table, whittle_indices

__all__ = [
    "ExactSolution",
    "Relaxation",
    "TwoPriceSolution",
    "critical_curves",
    "exact_reward_rate",
    "index_table",
    "solve_exact",
    "solve_relaxation",
    "solve_two_price",
    "whittle_indices",
]
