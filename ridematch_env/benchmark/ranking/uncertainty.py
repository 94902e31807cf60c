"""Intervals for figures that combine policies, tasks and training runs.

A figure is kept with each seed's and each run's share of its error, to first order (the delta method). Differences
and means of figures add those shares, so whatever two figures have in common counts once, or cancels.

scipy's bootstrap does not fit: tasks share only some of their seeds, and 8 seeds or 3 runs are too few to resample.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ridematch_env.evaluation.intervals import Estimate, estimate, student_factor

Seeds = tuple[int, ...]


@dataclass(frozen=True)
class Figure:
    """A figure and the sources of its error.

    Attributes:
        by_seed: for each list of seeds that it was measured on, a deviation for each seed. The figure's error is
            their mean. A seed stands for any independent sample; equal seeds on different tasks are not independent.
        by_run: likewise, for each method with several training runs, a deviation for each run.
        bounded: False for a ratio whose denominator cannot be told from zero.
    """

    mean: float
    by_seed: Mapping[Seeds, np.ndarray]
    by_run: Mapping[Hashable, np.ndarray]
    bounded: bool = True

    @classmethod
    def of(cls, values: ArrayLike, seeds: Sequence[int], method: Hashable = None) -> "Figure":
        """The mean of `values`: one for each seed, or (runs, seeds) for the training runs of `method`."""
        table = np.atleast_2d(np.asarray(values, dtype=np.float64))
        mean = float(table.mean())
        by_run = {method: table.mean(axis=1) - mean} if len(table) > 1 else {}
        return cls(mean, {tuple(seeds): table.mean(axis=0) - mean}, by_run)

    def __sub__(self, other: "Figure") -> "Figure":
        return _combine(self.mean - other.mean, [(1, self), (-1, other)])

    def over(self, other: "Figure") -> "Figure":
        """The ratio to a positive figure."""
        ratio, interval = self.mean / other.mean, other.estimate().ci95
        terms = [(1 / other.mean, self), (-ratio / other.mean, other)]
        return _combine(ratio, terms, bounded=interval is not None and interval[0] > 0)

    def estimate(self) -> Estimate:
        """The figure with its 95% interval."""
        if not self.bounded or any(len(seeds) < 2 for seeds in self.by_seed):
            return Estimate(self.mean, None)
        over_runs = (estimate(deviations).half_width or 0 for deviations in self.by_run.values())
        return with_margins(self.mean, _margin_over_seeds(self.by_seed), *over_runs)


def average(figures: Sequence[Figure]) -> Figure:
    return _combine(float(np.mean([each.mean for each in figures])), [(1 / len(figures), each) for each in figures])


def with_margins(mean: float, *margins: float) -> Estimate:
    """The interval for independent errors, given each one's own Student margin.

    The root of the sum of squares (Banerjee's interval) keeps its 95% however few the runs, at some cost in width.
    """
    margin = math.hypot(*margins)
    return Estimate(mean, (mean - margin, mean + margin))


def ranks(figures: Mapping[str, Figure]) -> list[tuple[str, int, bool]]:
    """Best first, an entry shares its group's rank until the paired interval from the group's top is above 0."""
    names = sorted(figures, key=lambda name: -figures[name].mean)
    places, leader = [], 0
    for position, name in enumerate(names):
        lead = (figures[names[leader]] - figures[name]).estimate().ci95
        if lead is not None and lead[0] > 0:
            leader = position
        places.append(leader + 1)
    return [(name, rank, places.count(rank) > 1) for name, rank in zip(names, places, strict=True)]


def with_interval(name: str, value: Estimate | None) -> dict[str, Any]:
    return {name: value and value.mean, f"{name}_ci95": value and value.ci95}


def _combine(mean: float, terms: Sequence[tuple[float, Figure]], bounded: bool = True) -> Figure:
    by_seed: dict[Seeds, Any] = defaultdict(float)
    by_run: dict[Hashable, Any] = defaultdict(float)
    for weight, figure in terms:
        for seeds, deviations in figure.by_seed.items():
            by_seed[seeds] += weight * deviations
        for method, deviations in figure.by_run.items():
            by_run[method] += weight * deviations
    return Figure(mean, dict(by_seed), dict(by_run), bounded and all(figure.bounded for _, figure in terms))


def _margin_over_seeds(by_seed: Mapping[Seeds, np.ndarray]) -> float:
    """Each seed's shares are added up first. Degrees of freedom are Satterthwaite's, over the strata."""
    if not by_seed:
        return 0.0
    places, stratum_of = _strata(tuple(by_seed))
    shares = np.bincount(places, np.concatenate([each / len(each) for each in by_seed.values()]))
    sizes = np.bincount(stratum_of)
    freedoms = np.maximum(sizes - 1, 1)
    centres = np.bincount(stratum_of, shares) / sizes * (sizes > 1)
    variances = np.bincount(stratum_of, (shares - centres[stratum_of]) ** 2) * sizes / freedoms
    if not (total := variances.sum()):
        return 0.0
    return student_factor(1 / ((variances / total) ** 2 / freedoms).sum()) * math.sqrt(total)


@lru_cache(maxsize=64)
def _strata(lists: tuple[Seeds, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each listed seed's place among the distinct seeds, and their strata: seeds that are in the same lists."""
    distinct, places = np.unique(np.concatenate(lists), return_inverse=True)
    member = np.column_stack([np.isin(distinct, seeds) for seeds in lists])
    return places, np.unique(member, axis=0, return_inverse=True)[1].ravel()
