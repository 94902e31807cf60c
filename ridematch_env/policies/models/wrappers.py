"""Whether the wrappers around a model's env change its actions, observations or masks.

A wrapper's class seldom tells. So a copy of each unknown one is tried out, on an env of our own. The model's env is
never stepped or reset: in a learner's run, that would count.
"""

import inspect
import random
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any
from weakref import WeakValueDictionary

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecEnvWrapper

from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

_TRIAL_STEPS = 1_000
# By name, which is all that another process tells. `IndexFeatures` and `VecNormalize` are repeated by the policy.
_KNOWN = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "RecordEpisodeStatistics"),
    *("ClipReward", "NormalizeReward", "TransformReward", "HumanRendering", "RecordVideo", "RenderCollection"),
    *("IndexFeatures", "PotentialShaping", "RandomStartTime"),
    *("VecCheckNan", "VecMonitor", "VecNormalize", "VecVideoRecorder"),
}
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "ridematch_env.")
_passed: WeakValueDictionary[tuple[int, bool], gym.Wrapper] = WeakValueDictionary()  # by id, and the use of masks


def refusal(part: str, culprit: str = "") -> RideMatchError:
    advice = ". To normalise, use one VecNormalize around all the others" if part == "observations" else ""
    named = f": {culprit}" if culprit else ""
    return RideMatchError(
        f"a wrapper changes this model's {part}{named}. A policy made from the model would run without it, and be "
        f"another policy. Take the wrapper off, or write a policy that repeats what it does{advice}"
    )


def unjudged_wrappers(env: VecEnv, market: Market, uses_masks: bool) -> list[str]:
    """Raise if a wrapper is seen to change something. Give the names of those that could not be tried out."""
    if any(env.env_is_wrapped(gym.ActionWrapper)):
        raise refusal("actions", "an ActionWrapper")
    if any(env.env_is_wrapped(gym.wrappers.NormalizeObservation)):
        raise refusal("observations", "NormalizeObservation")
    unjudged, normalizers = [], 0
    while isinstance(env, VecEnvWrapper):
        if not _is_known(env):
            unjudged.append(type(env).__name__)
        normalizers += vars(env).get("norm_obs", False)
        env = env.venv
    if normalizers > 1:
        raise refusal("observations", "a second VecNormalize")
    if isinstance(env, SubprocVecEnv):
        for text in env.env_method("__str__"):  # such as <Monitor<TimeLimit<RideMatchEnv instance>>>
            names = [name for name in re.findall(r"<(\w+)(?=<)", text) if name != "RideMatchEnv"]
            unjudged += [name for name in names if name not in _KNOWN]
    elif isinstance(env, DummyVecEnv):
        stacks = {tuple(map(type, stack)): stack for stack in map(_wrappers_of, env.envs)}  # one of each kind
        for stack in stacks.values():
            unjudged += _try_out(stack, market, uses_masks)
    return list(dict.fromkeys(unjudged))


def warn_of(unjudged: list[str]) -> None:
    warnings.warn(
        f"cannot tell whether {' or '.join(unjudged)} changes this model's actions, observations or masks. "
        "The model is scored without its wrappers: if they do, write a policy that repeats it",
        stacklevel=2,
    )


def _is_known(wrapper: object) -> bool:
    return type(wrapper).__name__ in _KNOWN and type(wrapper).__module__.startswith(_LIBRARIES)


def _wrappers_of(env: gym.Env) -> list[gym.Wrapper]:
    """From the innermost outwards."""
    return [*_wrappers_of(env.env), env] if isinstance(env, gym.Wrapper) else []


def _try_out(stack: list[gym.Wrapper], market: Market, uses_masks: bool) -> list[str]:
    unjudged = []
    for depth, wrapper in enumerate(stack):
        if _is_known(wrapper) or (id(wrapper), uses_masks) in _passed:
            continue
        if any(map(_holds_on_to_an_env, stack[: depth + 1])):
            unjudged.append(type(wrapper).__name__)
            continue
        try:
            with _no_traces():
                changed = _changed_part(*_copy_with_spy(stack[: depth + 1], market), uses_masks)
        except Exception:  # a user's wrapper may hold what cannot be copied, or need what only its own env has
            unjudged.append(type(wrapper).__name__)
            continue
        if changed:
            raise refusal(changed, type(wrapper).__name__)
        _passed[id(wrapper), uses_masks] = wrapper
    return unjudged


def _holds_on_to_an_env(wrapper: gym.Wrapper) -> bool:
    """Whether it has a function that names an env. A copy's function would go on using that one, and not ours."""
    if _is_known(wrapper):
        return False
    scopes = [inspect.getclosurevars(value) for value in vars(wrapper).values() if inspect.isfunction(value)]
    named = [value for scope in scopes for value in (*scope.nonlocals.values(), *scope.globals.values())]
    return any(isinstance(value, gym.Env | VecEnv) for value in named)


class _Spy(gym.Wrapper):
    """Sits just inside a wrapper, and notes what passes."""

    seen_actions: list[int]

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("env"), name)

    def reset(self, **options: Any) -> Any:
        observation, info = self.env.reset(**options)
        self._note(observation, info)
        return observation, info

    def step(self, action: Any) -> Any:
        self.seen_actions.append(_as_played(int(action), self.seen_mask))
        result = self.env.step(action)
        self._note(result[0], result[4])
        return result

    def _note(self, observation: Any, info: dict[str, Any]) -> None:
        self.seen_observation, self.seen_mask = np.array(observation), info["action_mask"] != 0


class _NoRules:
    """The trial env's referee. It is no look at a run's city, so a learning track has no need to bar it."""

    def allow(self, request: str) -> None:
        pass


def _copy_with_spy(stack: list[gym.Wrapper], market: Market) -> tuple[gym.Env, _Spy]:
    """The outermost wrapper's copy, around a spy, around copies of the others that matter, around a new env."""
    own: Any = stack[0].unwrapped
    options = {"observation": own.observation_kind, "allow_reject": own.allow_reject, "start_time": "random"}
    env: Any = gym.make("RideMatch-v0", scenario=market, **options).unwrapped
    env._core.simulator.referee = _NoRules()
    copies = {id(own): env}
    for wrapper in stack[:-1]:
        if not _is_known(wrapper) or type(wrapper).__name__ == "IndexFeatures":
            env = deepcopy(wrapper, copies)
        copies[id(wrapper)] = env
    spy = copies[id(stack[-1].env)] = _Spy(env)
    spy.seen_actions = []
    return deepcopy(stack[-1], copies), spy


def _changed_part(wrapper: gym.Env, spy: _Spy, uses_masks: bool) -> str | None:
    """Play at random, and give the first thing that differs between the wrapper's two sides. It may append features."""
    generator = np.random.default_rng(0)
    observation, _ = wrapper.reset(seed=0)
    for _ in range(_TRIAL_STEPS):
        inside, mask = spy.seen_observation, spy.seen_mask
        if not isinstance(observation, np.ndarray) or observation.ndim != 1 or len(observation) < len(inside):
            return "observations"
        if not np.allclose(observation[: len(inside)], inside, rtol=1e-3, atol=1e-4):  # half precision passes
            return "observations"
        if uses_masks and not np.array_equal(np.asarray(wrapper.get_wrapper_attr("action_masks")()) != 0, mask):
            return "masks"
        action = generator.choice(mask.nonzero()[0] if uses_masks else len(mask))
        spy.seen_actions = []
        observation, _, terminated, truncated, _ = wrapper.step(np.int64(action))
        if spy.seen_actions != [_as_played(int(action), mask)]:
            return "actions"
        if terminated or truncated:
            observation, _ = wrapper.reset()
    return None


def _as_played(action: int, mask: np.ndarray) -> int:
    """The env replaces a masked action with the first legal one."""
    return int(mask.argmax()) if 0 <= action < len(mask) and not mask[action] else action


@contextmanager
def _no_traces() -> Iterator[None]:
    """A wrapper may draw from the global random streams, which training uses too."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
