"""The upper bound and the reference agents beside the exact optimum, on markets small enough to have one."""
