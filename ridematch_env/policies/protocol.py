"""What a policy may say of itself, by its attributes."""

import inspect

from ridematch_env.layouts import LOCAL, layout_named
from ridematch_env.policies.tables import Policy


def is_batched(policy: Policy) -> bool:
    return getattr(policy, "batched", False) is True


def is_memoryless(policy: Policy) -> bool:
    """Whether it says that each action depends on that arrival alone, so that a batch may lose lanes."""
    return getattr(policy, "memoryless", False) is True


def needs_fallback(policy: Policy) -> bool:
    """Whether it was trained without masks, and so counts on the env to replace its masked actions."""
    return getattr(policy, "needs_fallback", False) is True


def reset_policy(policy: Policy) -> None:
    """Call the policy's `reset()`, if it has one. A `reset` that needs arguments is some other method."""
    reset = getattr(policy, "reset", None)
    if not callable(reset):
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        return
    except ValueError:  # a built-in, such as a list's `clear`, may have no signature
        pass
    reset()


def observation_of(policy: Policy) -> str:
    """The kind of observation that it asks for."""
    needed = getattr(policy, "observation", None)
    return layout_named(needed).name if isinstance(needed, str) else LOCAL.name
