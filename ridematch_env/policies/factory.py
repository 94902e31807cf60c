"""Policies by name or from a file."""

import json
import os
from pathlib import Path
from typing import Any

from ridematch_env.errors import RideMatchError, check_flag, unknown_name
from ridematch_env.policies.adaptive import AdaptiveIndexPolicy
from ridematch_env.policies.optimal import OptimalPolicy
from ridematch_env.policies.reference import TABLES
from ridematch_env.policies.saved import load_agent
from ridematch_env.policies.setting import Setting, setting_of
from ridematch_env.policies.tables import Policy, RandomPolicy
from ridematch_env.scenarios.builtin import BUILT_IN

TRAINED = Path(__file__).parent / "trained"
TRAINED_NAMES = ("td", "ppo-warm", "ppo-scratch")  # each scenario has its own
GENERAL_NAMES = ("marginal", "ppo-wide")  # trained agents that fit any market
POLICY_NAMES = ("random", *TABLES, "bi-adaptive", "optimal", "learned", *TRAINED_NAMES, *GENERAL_NAMES)


def make_policy(policy: str | os.PathLike[str], env: Any, *, seed: int = 0, allow_reject: bool | None = None) -> Policy:
    """A policy, as a callable (observation, info) -> action that also takes a vector env's batches.

    Args:
        policy: one of `POLICY_NAMES` (docs/policies.md describes them), or the path of a saved agent.
        env: an env of any kind, wrapped or not; or a market or scenario.
        seed: for "random".
        allow_reject: the env's own setting by default; False for a market or scenario.
    """
    setting = setting_of(env)
    if allow_reject is not None:
        setting = Setting(setting.market, check_flag("allow_reject", allow_reject))
    if not isinstance(policy, str | os.PathLike):
        raise RideMatchError(f"policy must be a name or the path of a saved agent, not {policy!r}")
    name = policy.lower() if isinstance(policy, str) else ""
    if name == "random":
        return RandomPolicy(seed)
    if name == "optimal":
        return OptimalPolicy(setting)
    if name == "bi-adaptive":
        return AdaptiveIndexPolicy(setting)
    if name in TABLES:
        return TABLES[name](setting)
    if name == "learned" or name in TRAINED_NAMES:
        return load_agent(trained_agent_path(name, setting)).policy(setting, name)
    if name in GENERAL_NAMES:
        return load_agent(TRAINED / _best_on_validation().get(name, name)).policy(setting, name)
    return load_agent(agent_path(policy)).policy(setting, str(policy))


def agent_path(policy: str | os.PathLike[str]) -> Path:
    """`policy` as a path, unless it looks like a misspelt name."""
    path = Path(policy).expanduser()
    if str(policy) and (path.suffix or len(path.parts) > 1 or path.exists()):
        return path
    raise RideMatchError(f"{unknown_name('policy', str(policy), POLICY_NAMES)} Or give a saved agent's path.")


def trained_agent_path(name: str, setting: Setting) -> Path:
    """The shipped agent of a built-in scenario, or of a variant of it with other rates or penalties."""
    for scenario, build in BUILT_IN.items():
        if setting.market.graph_fingerprint == build().graph_fingerprint:
            if name == "learned":
                name = _best_on_validation()[scenario]
            return TRAINED / f"{scenario}-{name}"
    raise RideMatchError(
        f"{name!r} ships for the built-in scenarios only ({', '.join(BUILT_IN)}), not for "
        f"{setting.market.name!r}. Use 'marginal', or train an agent with a script in agents/ and give its path"
    )


def _best_on_validation() -> dict[str, str]:
    """Each scenario's `learned` method, and the run that is `marginal`."""
    return json.loads((TRAINED / "best.json").read_text(encoding="utf-8"))
