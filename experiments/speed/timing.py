"""Timing pieces of work in turn, so that a slow moment of the machine falls on all alike."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

Work = Callable[[], int]  # does some work, and says how many items that was
Rate = Callable[[], float]  # does some work, and says how many items a second that was


class Contest(NamedTuple):
    """With `whole`, the rounds are parts of one long run, and rates are over all of it."""

    what: str
    against: str
    unit: str
    ours: Rate
    theirs: Rate
    rounds: int = 7
    whole: bool = False

    def run(self) -> dict[str, Any]:
        pairs = [(self.ours(), self.theirs()) for _ in range(self.rounds + 1)][1:]  # the first round warms up
        middle: Any = statistics.harmonic_mean if self.whole else statistics.median
        ours, theirs = (middle(rates) for rates in zip(*pairs, strict=True))
        ratio = ours / theirs if self.whole else statistics.median(first / second for first, second in pairs)
        names = {"what": self.what, "against": self.against, "unit": self.unit}
        return names | {"ours": ours, "theirs": theirs, "ratio": ratio}


def timed(work: Work) -> Rate:
    def rate() -> float:
        started = time.perf_counter()
        return work() / (time.perf_counter() - started)

    return rate
