"""Recorded days of trips, to run in place of a market's own arrivals. A file holds the fields of a `Replay`."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ridematch_env._files import (
    PathLike,
    check_format,
    errors_about,
    pack_arrays,
    read_bytes,
    unpack_arrays,
    write_atomic,
)
from ridematch_env._text import rounded
from ridematch_env.errors import RideMatchError, check_integer, check_number
from ridematch_env.market import Market

FORMAT = 1
MAX_TRIPS = 20_000_000
MAX_DAYS = 36_600
MAX_FILE_BYTES = 400_000_000  # packed or unpacked; a trip takes 16

_DAY = 1440.0
_MAX_DISTRICTS = 1_000
_SAME_PLACE = 1e-6  # in degrees, about 10 cm
_SAME_VOLUME = 1e-6  # rounding in the rates must not call for one more day


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Replay:
    """N recorded trips, on whole days, between a city's D districts.

    The arrays are copied, sorted by day and time, and made read-only.

    Attributes:
        coordinates: float64 (D, 2), as in the market's `districts`. They tell which city this is.
        days: int32 (N,), each trip's day, counted from 0.
        minutes: float64 (N,), its start, in minutes after midnight.
        trips: int16 (N, 2), its origin and destination district.
        travelers_per_day: the volume at which a market meets each recorded trip once. The importer gives the
            mean of the days behind the rates, so that a day that was busier than the forecast stays so.
        step_minutes: how coarsely times were recorded. A trip starts at random within the step after its time.
        dates: datetime64[D], the date of each day, including days with no trip. By default they count from 1970.
    """

    coordinates: NDArray[np.float64]
    days: NDArray[np.int32]
    minutes: NDArray[np.float64]
    trips: NDArray[np.int16]
    travelers_per_day: float
    step_minutes: float = 0.0
    dates: NDArray[np.datetime64] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)
        put("travelers_per_day", check_number("travelers_per_day", self.travelers_per_day, 0, above=True))
        put("step_minutes", check_number("step_minutes", self.step_minutes, 0, _DAY))
        count = check_integer("the number of trips in a replay", np.size(self.minutes), 1, MAX_TRIPS)
        places = check_integer("the number of districts", np.size(self.coordinates) // 2, 2, _MAX_DISTRICTS)
        days = _checked("days", self.days, (count,), np.int32, MAX_DAYS if self.dates is None else np.size(self.dates))
        minutes = _checked("minutes", self.minutes, (count,), np.float64, _DAY)
        trips = _checked("trips", self.trips, (count, 2), np.int16, places)
        if minutes.max() + self.step_minutes > _DAY + 1e-9:
            raise RideMatchError(f"minutes: the step of {self.step_minutes:g} after {minutes.max():g} passes midnight")
        order = np.lexsort((trips[:, 1], trips[:, 0], minutes, days))
        for field, values in (
            ("coordinates", _checked("coordinates", self.coordinates, (places, 2), np.float64).copy()),
            ("days", days[order]),
            ("minutes", minutes[order]),
            ("trips", trips[order]),
            ("dates", _checked_dates(np.arange(days.max() + 1) if self.dates is None else self.dates)),
        ):
            values.flags.writeable = False
            put(field, values)

    @property
    def num_days(self) -> int:
        return len(self.dates)

    @property
    def num_trips(self) -> int:
        return len(self.minutes)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the whole content. The order in which the trips were given does not change it."""
        digest = hashlib.sha256()
        for name, array in _stored(self).items():
            digest.update(f"{name}{array.shape}".encode())
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
        return digest.hexdigest()[:16]

    def check_fits(self, market: Market) -> None:
        """Refuse another city: one whose districts lie elsewhere, or that lacks a type for a recorded trip."""
        places = np.empty((0, 2)) if market.districts is None else market.districts.coordinates
        if places.shape != self.coordinates.shape:
            cause = f"it has {len(self.coordinates)} districts, and {market.name!r} has {len(places) or 'none'}"
        elif not np.allclose(places, self.coordinates, rtol=0, atol=_SAME_PLACE):
            cause = f"its districts are not where those of {market.name!r} are"
        elif not np.isin(self._pairs_seen, _pairs(market.trips, len(places))).all():
            cause = f"it has trips that {market.name!r} has no type for"
        else:
            return
        raise RideMatchError(f"the replay is of another city: {cause}. Use the scenario that was imported with it")

    def samples(self, market: Market) -> int:
        """How many independent samples there are at this market's volume: days, or disjoint groups of days."""
        return self.num_days // self._layers(market)[0]

    def sample_dates(self, market: Market, sample: int) -> NDArray[np.datetime64]:
        """The consecutive recorded days that one sample lays over one another."""
        layers, _ = self._layers(market)
        first = layers * check_integer("sample", sample, 0, self.num_days // layers - 1)
        return self.dates[first : first + layers]

    def arrivals(
        self, market: Market, sample: int, generator: np.random.Generator
    ) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """One sample's travelers: their sorted times, in minutes after midnight, and their types.

        `generator` thins the trips to the market's volume, spreads rounded times, and draws roles and classes.
        No trip is used twice.
        """
        layers, share = self._layers(market)
        first = layers * check_integer("sample", sample, 0, self.num_days // layers - 1)
        start, end = self._day_starts[[first, first + layers]]
        chosen = start + np.flatnonzero(generator.random(end - start) < share)
        times = self.minutes[chosen] + self.step_minutes * generator.random(len(chosen))
        order = np.argsort(times, kind="stable")
        times = np.minimum(times[order], np.nextafter(_DAY, 0))
        return times, _draw_types(market, times, _pairs(self.trips[chosen[order]], len(self.coordinates)), generator)

    def __eq__(self, other: object) -> bool:
        return self.fingerprint == other.fingerprint if isinstance(other, Replay) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Replay({self.num_trips:,} trips, {self.num_days} days, {len(self.coordinates)} districts)"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Replay":
        return self

    def __reduce__(self) -> tuple[Callable[[], "Replay"], tuple[()]]:
        return partial(Replay, **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    @cached_property
    def _day_starts(self) -> NDArray[np.intp]:
        return np.searchsorted(self.days, np.arange(self.num_days + 1))

    @cached_property
    def _pairs_seen(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.bincount(_pairs(self.trips, len(self.coordinates))))

    def _layers(self, market: Market) -> tuple[int, float]:
        """How many days make one sample at this market's volume, and the share of their trips that is kept."""
        self.check_fits(market)
        volume = _DAY * market.rates.sum(axis=1).mean()
        ratio = volume / self.travelers_per_day * (1 - _SAME_VOLUME)
        if ratio > self.num_days:
            raise RideMatchError(
                f"{rounded(volume)} travelers a day need {np.ceil(ratio):,.0f} recorded days laid over one another, "
                f"and the replay has {self.num_days}. No trip is repeated, so lower the demand to "
                f"{math.floor(self.num_days * self.travelers_per_day):,} a day or less, or hold out more days"
            )
        layers = max(math.ceil(ratio), 1)
        return layers, 1.0 if ratio > layers * (1 - 2 * _SAME_VOLUME) else ratio / layers


def load_replay(path: PathLike) -> Replay:
    """Read and validate a replay file. Nothing in it is unpickled."""
    with errors_about(path):
        arrays: dict[str, Any] = unpack_arrays(read_bytes(path, MAX_FILE_BYTES), MAX_FILE_BYTES)
        arrays = {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
        check_format(arrays, FORMAT)
        names = [field.name for field in fields(Replay)]
        if missing := [name for name in ("format", *names) if name not in arrays]:
            raise RideMatchError(f"not a replay file: it has no {missing[0]!r}. `ridematch import-trips` writes one")
        return Replay(**{name: arrays[name] for name in names})


def save_replay(replay: Replay, path: PathLike) -> None:
    """Write `replay` atomically, as an .npz file of plain arrays. It loads back equal."""
    write_atomic(path, pack_arrays({"format": np.array(FORMAT), **_stored(replay)}))


def _stored(replay: Replay) -> dict[str, np.ndarray]:
    arrays = {field.name: np.asarray(getattr(replay, field.name)) for field in fields(replay)}
    return arrays | {"dates": replay.dates.astype(np.int64)}


def _pairs(trips: Any, places: int) -> NDArray[np.intp]:
    """One number for each (origin, destination)."""
    return trips[:, 0].astype(np.intp) * places + trips[:, 1]


def _draw_types(
    market: Market, times: NDArray[np.float64], pairs: NDArray[np.intp], generator: np.random.Generator
) -> NDArray[np.int32]:
    """For each trip, one of the types with its two ends, in proportion to their rates at its time.

    Where the market expects nobody on a trip, the day's rates decide, and failing those the roles' shares.
    """
    pair_of_type = _pairs(market.trips, len(market.districts or ()))
    by_pair = np.argsort(pair_of_type, kind="stable")
    _, firsts, group = np.unique(pair_of_type[by_pair], return_index=True, return_inverse=True)
    daily = market.rates.sum(axis=0)
    shares = np.zeros(market.rates.shape)
    for level in (1.0, np.bincount(market.roles, daily, 2)[market.roles], daily, market.rates):  # the last wins
        weights = np.broadcast_to(level, shares.shape)[:, by_pair]
        totals = np.add.reduceat(weights, firsts, axis=1)[:, group]
        np.divide(weights, totals, out=shares, where=totals > 0)

    # Each group's shares add up to 1, so one search of their running sum draws within any period and group.
    periods = (times // (market.cycle_minutes / market.num_periods)).astype(np.intp) % market.num_periods
    groups = np.searchsorted(pair_of_type[by_pair][firsts], pairs)
    draws = periods * len(firsts) + groups + generator.random(len(times))
    columns = np.searchsorted(shares.cumsum(), draws, side="right") - periods * market.num_types
    lasts = np.append(firsts[1:], market.num_types) - 1
    return by_pair[np.clip(columns, firsts[groups], lasts[groups])].astype(np.int32)


def _checked(field: str, values: Any, shape: tuple[int, ...], dtype: Any, end: float | None = None) -> NDArray[Any]:
    """`values` as an array of finite numbers; with `end`, from 0 to under it."""
    array = np.asarray(values)
    if array.shape != shape:
        raise RideMatchError(f"{field} must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise RideMatchError(f"{field} must hold finite numbers")
    if end is not None and not 0 <= array.min() <= array.max() < end:
        raise RideMatchError(f"{field} must be from 0 to under {end:g}, not {array.min():g} to {array.max():g}")
    if dtype is not np.float64 and not np.array_equal(array, array.astype(dtype)):
        raise RideMatchError(f"{field} must hold whole numbers")
    return array.astype(dtype, copy=False)


def _checked_dates(values: Any) -> NDArray[np.datetime64]:
    try:
        dates = np.array(values).astype("datetime64[D]")
    except (TypeError, ValueError):
        raise RideMatchError("dates must be dates, such as '2026-05-04'") from None
    check_integer("the number of days", dates.size, 1, MAX_DAYS)
    if dates.ndim != 1 or np.isnat(dates).any() or (dates[1:] <= dates[:-1]).any():
        raise RideMatchError("dates must be a list of distinct dates, in order")
    return dates
