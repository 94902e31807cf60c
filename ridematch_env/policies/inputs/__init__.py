"""Checking what a policy is given: an env's `setting`, its `observations` and its `infos`."""
