"""Any Stable-Baselines3 model as a policy.

`loading` opens its file, and `shown` works out what it observes. `as_policy` runs it, by the short cuts in `choices`.
"""
