"""Random draws in constant time, from SplitMix64: the n-th draw is a hash of a key and n."""

import math

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, signed, unsigned

ALIAS = np.dtype([("keep", "u4"), ("other", "i4")])  # keep: the chance of the column itself, in 2^−32

_MANTISSA = (1 << 52) - 1
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


@inlined
def random_bits(key: np.uint64, draw: int) -> np.uint64:
    bits = key + np.uint64(draw) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(bits: np.uint64) -> float:
    """A draw from the open interval (0, 1)."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(bits: np.uint64) -> float:
    """−ln of a uniform draw, in plain arithmetic: it vectorises, and is the same on every platform.

    With the draw written as 2^e · m, m between √½ and √2, ln m = 2 atanh((m − 1) / (m + 1)).
    """
    shifted = np.float64(uniform(bits)).view(np.int64) - _ROOT_HALF
    mantissa = np.int64((shifted & _MANTISSA) + _ROOT_HALF).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for term in range(len(_ATANH_SERIES)):
        series = series * (ratio * ratio) + _ATANH_SERIES[term]
    return -((shifted >> 52) * math.log(2) + ratio * series)


@inlined
def normal(key: np.uint64, draw: int) -> float:
    """The n-th standard normal of a key, by Box and Muller's transform."""
    radius = math.sqrt(2 * exponential(random_bits(key, 2 * draw)))
    return radius * math.cos(2 * math.pi * uniform(random_bits(key, 2 * draw + 1)))


@inlined
def beta(key: np.uint64, first: float, second: float) -> float:
    """A beta draw by Jöhnk's method, which needs few tries while the two parameters are small."""
    draw = 0
    while True:
        one = math.exp(-exponential(random_bits(key, draw)) / first)
        other = math.exp(-exponential(random_bits(key, draw + 1)) / second)
        if 0 < one + other <= 1:
            return one / (one + other)
        draw += 2


@inlined
def draw_type(bits: np.uint64, alias: np.ndarray, row: int) -> int:
    """The whole part of uniform × T picks a column, and the fraction decides between it and its alias."""
    scaled = uniform(bits) * alias.shape[1]
    column = signed(scaled)
    entry = alias[unsigned(row), unsigned(column)]
    return entry["other"] + (column - entry["other"]) * ((scaled - column) * 2.0**32 < entry["keep"])


def alias_tables(rates: np.ndarray) -> np.ndarray:
    """ALIAS (P, T), for each period's rates."""
    alias, stacks = np.zeros(rates.shape, ALIAS), np.empty((2, rates.shape[1]), np.int32)
    for mass, row in zip(rates, alias, strict=True):
        fill_alias_table(mass.copy(), row, *stacks)
    return alias


@lean_kernel
def fill_alias_table(mass: np.ndarray, alias: np.ndarray, light: np.ndarray, heavy: np.ndarray) -> float:
    """Walker's alias table for the rates in `mass`, by Vose's pairing. A zero rate is never drawn.

    Returns the total rate. `mass`, `light` and `heavy` are used as scratch space.
    """
    total, busiest = 0.0, 0
    for column in range(len(mass)):
        total += mass[column]
        if mass[column] > mass[busiest]:
            busiest = column
    if total == 0:
        return total
    lights = heavies = 0
    for column in range(len(mass)):
        mass[column] = mass[column] / total * len(mass)
        alias[column]["keep"], alias[column]["other"] = 0, column if mass[column] > 0 else busiest
        # The margin keeps last-digit differences between machines from changing the pairing.
        if mass[column] < 1 - 1e-10:
            light[lights] = column
            lights += 1
        else:
            heavy[heavies] = column
            heavies += 1
    while lights and heavies:
        column, donor = light[lights - 1], heavy[heavies - 1]
        alias[column]["keep"], alias[column]["other"] = signed(max(mass[column], 0.0) * 2.0**32), donor
        mass[donor] -= 1 - mass[column]
        if mass[donor] < 1 - 1e-10:
            light[lights - 1] = donor
            heavies -= 1
        else:
            lights -= 1
    return total
