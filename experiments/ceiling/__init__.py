"""How far the upper bound lies above the exact optimum, on markets small enough to have one."""
