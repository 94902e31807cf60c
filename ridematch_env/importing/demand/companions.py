"""Companions: travelers who start together on one route, and so are one party."""

from dataclasses import dataclass

import numpy as np

from ridematch_env.importing.demand.routes import TICKS, Routes

WINDOW_SECONDS = 120
MAX_WINDOW_SECONDS = 3_600

_FAR = 5  # pairs that are up to this many windows apart show what chance gives
_TICK_BITS = 40  # enough for 3,400 years


@dataclass
class Closeness:
    """How often trips start within `window` seconds of one another, in a file whose times are rounded to `step`.

    Attributes:
        followers: trips that start that soon after another on their route.
        identical: those that start at the very same moment.
        near, far: pairs on one route within the window, and in the four windows after it.
        near_across, far_across: likewise for pairs on different routes.
    """

    window: float
    step: float
    trips: int = 0
    followers: int = 0
    identical: int = 0
    near: int = 0
    far: int = 0
    near_across: int = 0
    far_across: int = 0

    @property
    def odds(self) -> float:
        """Near pairs for each far one among strangers. Pairs across routes show any rounding, or any rush."""
        step = max(self.step, 1 / TICKS)
        near_steps, all_steps = self.window // step, _FAR * self.window // step
        return max((near_steps + 0.5) / max(all_steps - near_steps, 1), self.near_across / max(self.far_across, 1))

    @property
    def by_chance(self) -> float:
        """About how many of the followers are strangers."""
        return self.followers * (1 if self.step > self.window else min(self.odds * self.far / max(self.near, 1), 1))


def find_companions(routes: Routes, repeated: np.ndarray, closeness: Closeness, merged: np.ndarray | None) -> None:
    """Add the trips up in `closeness`. In `merged`, if given, mark every row of a party but its first."""
    window = round(closeness.window * TICKS)
    for part in routes:
        part = part.compress(part["usable"] & ~repeated[part["row"]])
        if not len(part):
            continue
        ticks = part["tick"].astype(np.uint64)
        keys = np.unique(part["route"], return_inverse=True)[1].astype(np.uint64) << _TICK_BITS | ticks
        order = keys.argsort(kind="stable") if merged is not None else None
        keys.sort()
        ticks.sort()
        gaps, (near, far), (any_near, any_far) = np.diff(keys), _pairs(keys, window), _pairs(ticks, window)
        closeness.trips += len(keys)
        closeness.followers += int((gaps <= window).sum())
        closeness.identical += int((gaps == 0).sum())
        closeness.near += near
        closeness.far += far
        closeness.near_across += any_near - near
        closeness.far_across += any_far - far
        if merged is not None:
            merged[part["row"][order]] = ~_leaders(keys, window)


def _pairs(keys: np.ndarray, window: int) -> tuple[int, int]:
    """How many pairs of these sorted keys are near, and how many are far."""
    near, within = (int(keys.searchsorted(keys + reach, side="right").sum()) for reach in (window, _FAR * window))
    return near - len(keys) * (len(keys) + 1) // 2, within - near


def _leaders(keys: np.ndarray, window: int) -> np.ndarray:
    """Which sorted keys start a party. A party ends a window after its first, so a steady stream is many parties."""
    leads = np.concatenate([[True], np.diff(keys) > window, [True]])
    jump = np.append(keys.searchsorted(keys + window, side="right"), len(keys))  # from a leader to the next
    while not leads[jump[leads]].all():
        leads[jump[leads]] = True
        jump = jump[jump]  # each round doubles the reach
    return leads[:-1]
