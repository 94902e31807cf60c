"""Generated cities: `generated-N` is made from the number N alone.

Published results depend on every constant here, and on the order of the draws. The draws come from a hash, since
numpy's generators may change between versions. Whatever passes through a power or a logarithm is rounded to a few
digits, since maths libraries differ in the last one.
"""

import hashlib
import itertools
import math
import re
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ridematch_env.districts import Districts
from ridematch_env.errors import RideMatchError, check_integer
from ridematch_env.market import Market
from ridematch_env.scenarios.rule import DistrictRule, market_from_districts

PREFIX = "generated-"
MAX_NUMBER = 2**64 - 1
FIRST_TRAINING_NUMBER = 1_000  # lower numbers are for testing

_ARRIVALS = 40_000  # an episode has at least this many arrivals in expectation,
_PATIENCES = 60  # and lasts at least this many of a typical traveler's patience
_LATTICE = [(column + row % 2 / 2, row * 0.866) for row in range(-6, 7) for column in range(-10, 11)]


class _Draws:
    """Random numbers that depend only on the city's number and on how many came before."""

    def __init__(self, number: int) -> None:
        self._number, self._count = number, itertools.count()

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        digest = hashlib.sha256(f"{self._number} {next(self._count)}".encode()).digest()
        return low + (high - low) * (int.from_bytes(digest[:6], "big") + 0.5) / 2**48

    def integer(self, low: int, high: int) -> int:
        return low + int(self.uniform(0, high - low + 1))

    def log_uniform(self, low: float, high: float) -> float:
        return _rounded(low * (high / low) ** self.uniform())

    def normal(self) -> float:
        return NormalDist().inv_cdf(self.uniform())


def city_number(name: str) -> int:
    """The N of the name `generated-N`."""
    digits = name[len(PREFIX) :]
    if not re.fullmatch("0|[1-9][0-9]{0,19}", digits) or int(digits) > MAX_NUMBER:
        raise RideMatchError(
            f"unknown scenario {name!r}: the N of generated-N must be a whole number from 0 to 2^64 - 1, "
            "in plain digits with no leading zero, as in 'generated-7'"
        )
    return int(digits)


@lru_cache(maxsize=16, typed=True)
def generated_city(number: int) -> Market:
    """The market of `generated-N`: 8 to 24 districts under the district rule, with constant demand."""
    number = check_integer("a generated city's number", number, 0, MAX_NUMBER)
    draws = _Draws(number)
    count = draws.integer(8, 24)
    rate_per_type, trip_km = draws.log_uniform(0.005, 1.0), draws.log_uniform(1.5, 12.0)
    driver_share, zeta = round(draws.uniform(0.3, 0.7), 2), round(draws.uniform(0, 10), 1)
    # What the reward and the trip's length each add to ln(patience), for two travelers on one trip of mean length.
    by_reward, by_distance = draws.log_uniform(0.04, 0.6), draws.log_uniform(0.03, 0.5)
    rule = DistrictRule(
        reward_patience=_rounded(by_reward / (DistrictRule.detour_factor * DistrictRule.fare * trip_km)),
        distance_patience=_rounded(by_distance / trip_km),
        zeta=zeta,
    )
    districts = _districts(draws, count, trip_km)
    total_rate = rate_per_type * 2 * count * (count - 1)
    minutes = max(_ARRIVALS / total_rate, _PATIENCES * _rounded(math.exp(by_reward + by_distance)))
    return market_from_districts(
        f"{PREFIX}{number}",
        districts,
        total_rate * _trip_shares(draws, districts.distances() / trip_km),
        rule=rule,
        driver_share=driver_share,
        horizon=10 * math.ceil(minutes / 10),
    )


def _districts(draws: _Draws, count: int, trip_km: float) -> Districts:
    """The cells of a hexagonal lattice that are nearest to one of a few hubs, give or take, moved off the lattice."""
    hubs = [(draws.uniform(-3, 3), draws.uniform(-2, 2)) for _ in range(draws.integer(1, 3))]
    stretch, scatter, jitter = draws.log_uniform(1, 4), draws.uniform(0, 0.95), draws.uniform(0, 0.45)

    def remoteness(cell: tuple[float, float]) -> float:
        offsets = [((cell[0] - x) / stretch, cell[1] - y) for x, y in hubs]
        return min(x * x + y * y for x, y in offsets) * draws.uniform(1 - scatter, 1 + scatter)

    cells = sorted(_LATTICE, key=remoteness)[:count]
    points = [[axis + draws.uniform(-jitter, jitter) for axis in cell] for cell in cells]
    scale = _rounded(
        trip_km * math.comb(count, 2) / sum(itertools.starmap(math.dist, itertools.combinations(points, 2)))
    )
    coordinates = np.array([[round(scale * axis, 3) for axis in point] for point in points])
    return Districts(tuple(f"D{number}" for number in range(count)), coordinates, geographic=False)


def _trip_shares(draws: _Draws, lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    """(D, D) shares of demand: log-normal weights of both ends and of the trip, falling off with its length."""
    count, concentration = len(lengths), draws.uniform()
    spread, decay, noise = 1.2 * concentration, draws.uniform(0, 2 * concentration), draws.uniform(0, concentration)
    likeness = draws.uniform()  # the correlation of a district's weights as an origin and as a destination
    leaving = [draws.normal() for _ in range(count)]
    arriving = [likeness * weight + math.sqrt(1 - likeness * likeness) * draws.normal() for weight in leaving]
    shares = np.zeros((count, count))
    for origin, destination in itertools.permutations(range(count), 2):
        ends = spread * (leaving[origin] + arriving[destination])
        exponent = ends - decay * lengths[origin, destination] + noise * draws.normal()
        shares[origin, destination] = _rounded(math.exp(exponent))
    return shares / math.fsum(shares.flat)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
