"""The time in which the arrivals of a ledger were counted."""

import numpy as np

from ridematch_env.market import Market

_MOST_SPANS = 1_024


class SeenTime:
    """The minutes of earlier episodes. They are sorted into periods many at once, which keeps a reset quick."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._minutes = np.zeros(market.num_periods)
        self._spans: list[tuple[float, float]] = []

    def add(self, start: float, end: float) -> None:
        self._spans.append((start, end))
        if len(self._spans) == _MOST_SPANS:
            self._minutes, self._spans = self.minutes([]), []

    def minutes(self, more_spans: list[tuple[float, float]]) -> np.ndarray:
        """float64 (P,), of all spans so far and these."""
        periods = self._market.num_periods
        length = self._market.cycle_minutes / periods
        starts, ends = np.reshape(self._spans + more_spans, (-1, 2)).T
        (whole_before, part_before), (whole, part) = (_since_zero(times, length, periods) for times in (starts, ends))
        return self._minutes + np.maximum((whole - whole_before) * length + (part - part_before), 0)


def seen_until(now: np.void, start: float) -> float:
    """The end of the time that a lane's steps have shown: its last decided arrival, or its horizon once it is over."""
    time, end = float(now["time"]), float(now["end"])
    if time >= end and now["over"]:
        return end
    return max(time - float(now["dt"]), start) if now["steps"] else start


def _since_zero(times: np.ndarray, length: float, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Summed over `times`: how often each period has passed whole by then, and its minutes that are under way."""
    passed, under_way = np.divmod(times, length)
    cycles, period = np.divmod(passed.astype(np.int64), periods)
    in_later_periods = len(times) - np.cumsum(np.bincount(period, minlength=periods))
    return cycles.sum() + in_later_periods, np.bincount(period, under_way, periods)
