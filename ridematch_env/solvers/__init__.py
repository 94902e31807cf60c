"""Indices, bounds and exact solutions. docs/solvers.md has the methods."""

from ridematch_env.solvers.arms import ArmMatrices, arm_matrices, market_arms
from ridematch_env.solvers.exact import ExactSolution, exact_reward_rate, solve_exact
from ridematch_env.solvers.relaxation import Relaxation, solve_relaxation
from ridematch_env.solvers.two_price import TwoPriceSolution, critical_curves, solve_two_price
from ridematch_env.solvers.whittle import index_table, whittle_indices

__all__ = [
    "ArmMatrices",
    "ExactSolution",
    "Relaxation",
    "TwoPriceSolution",
    "arm_matrices",
    "critical_curves",
    "exact_reward_rate",
    "index_table",
    "market_arms",
    "solve_exact",
    "solve_relaxation",
    "solve_two_price",
    "whittle_indices",
]
