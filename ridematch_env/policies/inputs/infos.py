"""Reading the info that a policy is given, into checked arrays that a kernel may index with."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ridematch_env.engine.choosing import arrival_checks as checks
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

Info = Mapping[str, Any]

INT8, INT32, INT64, FLOAT64 = map(np.dtype, (np.int8, np.int32, np.int64, np.float64))
_TIME_ROUNDING = 2e-7  # relative; enough for a time in single precision
_NO_GRAPH = np.zeros((0, 1), np.int32)


class OtherMarketError(RideMatchError, IndexError):
    """An info is not from the market that a policy was made for."""


class Lanes:
    """An info as a batch, with a row for each lane. One arrival is a batch of one.

    The info is a mapping of arrays, tensors, lists or numbers; or a list of mappings, one for each lane.

    Attributes:
        info: as it was given.
        masks: int8 (lanes, K + 1), not 0 where an action is legal.
        single: the info was one arrival's.
    """

    def __init__(self, info: Any) -> None:
        self.info = info
        self._listed = type(info) is not dict and isinstance(info, list | tuple)
        if self._listed and any(isinstance(lane, Mapping) and "terminal_observation" in lane for lane in info):
            raise RideMatchError(
                "a finished lane's info from a Stable-Baselines3 env describes the episode before its observation; "
                "use that lane's `reset_infos`, or the `info` attribute of RideMatchVecEnv"
            )
        masks = self._numbers("action_mask")
        if masks.ndim not in (1, 2) or masks.shape[-1] < 2:
            raise RideMatchError(f"info['action_mask'] must have shape (K + 1,) or (lanes, K + 1), not {masks.shape}")
        self.single = masks.ndim == 1
        self._leading = masks.shape[:-1]
        self.masks: NDArray[np.int8] = _as_type(masks[None] if self.single else masks, INT8, "action_mask")

    def __contains__(self, key: str) -> bool:
        return all(key in lane for lane in self.info) if self._listed else key in self.info

    def by_lane(self, key: str, dtype: np.dtype = INT64) -> np.ndarray:
        """(lanes,), contiguous."""
        return self._field(key, dtype, self._leading)

    def by_slot(self, key: str, dtype: np.dtype) -> np.ndarray:
        """(lanes, K), contiguous."""
        return self._field(key, dtype, (*self._leading, self.masks.shape[1] - 1))

    def answer(self, actions: np.ndarray) -> Any:
        """An action for each lane, as a policy returns them."""
        return int(actions[0]) if self.single else actions

    def best(self, scores: np.ndarray, policy: str) -> Any:
        """The `answer` with the highest of (lanes, K + 1) scores. A score of −∞ passes over an action."""
        scores = np.where(self.masks, scores, -np.inf)
        actions = scores.argmax(axis=1)  # NaN counts as the highest
        if not np.isfinite(scores[np.arange(len(actions)), actions]).all():
            raise RideMatchError(f"the policy {policy!r} has no finite score for any legal action, or a NaN or +inf")
        return self.answer(actions)

    def _field(self, key: str, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        array = self.info.get(key) if type(self.info) is dict else None
        if type(array) is np.ndarray and array.dtype is dtype and array.shape == shape and array.flags.carray:
            return array[None] if self.single else array  # as an env gives it
        array = self._numbers(key)
        if array.shape != shape:
            raise RideMatchError(f"info[{key!r}] has shape {array.shape}, but its action_mask calls for {shape}")
        return _as_type(array[None] if self.single else array, dtype, key)

    def _numbers(self, key: str) -> np.ndarray:
        try:
            value = [_on_host(lane[key]) for lane in self.info] if self._listed else self.info[key]
        except (KeyError, IndexError, TypeError):
            raise RideMatchError(
                f"the info has no {key!r}: give the policy the info that came with the observation"
            ) from None
        return as_numbers(value, f"info[{key!r}]")


class Arrivals(NamedTuple):
    """A batch that `ArrivalReader` has checked. Every entry is in range, and the masks agree with the queues."""

    lanes: Lanes
    periods: NDArray[np.int64]  # (lanes,)
    roles: NDArray[np.int64]  # (lanes,)
    types: NDArray[np.int64]  # (lanes,); unchecked if the reader has no market
    matches: NDArray[np.int32]  # (lanes, K), −1 for padding
    queues: NDArray[np.int8]  # (lanes, K), the arriving side positive


class ArrivalReader(NamedTuple):
    """Reads infos, and refuses those that its market cannot have given.

    Rates, rewards and penalties are not in an info, so a variant of the market passes. A reader for one period
    takes any period, and reads it as 0. One with `period_minutes` goes by the info's time, if it has one, since
    the env's periods may be others: an episode's true market has one for each hour, and its forecast may not.
    """

    num_periods: int
    num_matches: int
    capacity: int
    graph: NDArray[np.int32] = _NO_GRAPH  # (types, 1 + K): each type's role, then its slots
    market_name: str | None = None
    period_minutes: float | None = None

    @classmethod
    def of(cls, market: Market) -> "ArrivalReader":
        graph = np.column_stack([market.roles, market.slots]).astype(np.int32)
        return cls(market.num_periods, market.num_matches, market.capacity, graph, market.name, market.period_minutes)

    def read(self, info: Any) -> Arrivals:
        lanes = info if isinstance(info, Lanes) else Lanes(info)
        periods, roles = lanes.by_lane("period"), lanes.by_lane("role")
        if self.period_minutes and self.num_periods > 1 and "time" in lanes:
            periods = self._own_periods(periods, lanes.by_lane("time", FLOAT64), self.period_minutes)
        matches, queues = lanes.by_slot("matches", INT32), lanes.by_slot("queues", INT8)
        types = lanes.by_lane("traveler_type") if "traveler_type" in lanes else self._types_of(roles, matches)
        limits = (self.graph, self.num_periods, self.num_matches, self.capacity)
        fault, lane = checks.first_fault(*limits, periods, roles, types, matches, queues, lanes.masks)
        if fault:
            raise self._error(fault, Arrivals(lanes, periods, roles, types, matches, queues), lane)
        return Arrivals(
            lanes, periods if self.num_periods > 1 else np.zeros_like(periods), roles, types, matches, queues
        )

    def is_own_period(self, period: int, time: Any) -> bool:
        """Whether one info's period can plainly be taken as it is."""
        if self.num_periods == 1 or not self.period_minutes:
            return True
        return type(time) is float and time // self.period_minutes % self.num_periods == period

    def _own_periods(self, periods: np.ndarray, times: np.ndarray, length: float) -> np.ndarray:
        """Where a time is within rounding of the info's period, that period stands."""
        if not np.isfinite(times).all():
            raise RideMatchError(f"info['time'] must be finite, not {_brief(times)}")
        own = (times // length % self.num_periods).astype(np.int64)
        if (own == periods).all():
            return periods
        just_before, just_after = times * [[1 - _TIME_ROUNDING], [1 + _TIME_ROUNDING]] // length % self.num_periods
        return np.where((periods == just_before) | (periods == just_after) | (periods < 0), periods, own)

    def _types_of(self, roles: np.ndarray, matches: np.ndarray) -> np.ndarray:
        """For an info that leaves the type out: a type with this role and first match."""
        if not len(self.graph):
            return np.zeros_like(roles)
        return ((self.graph[:, 0] == roles[:, None]) & (self.graph[:, 1] == matches[:, :1])).argmax(axis=1)

    def _error(self, fault: int, arrivals: Arrivals, lane: int) -> RideMatchError:
        where = "" if arrivals.lanes.single else f" in lane {lane}"
        if fault == checks.ROLE:
            return RideMatchError(f"info['role'] must be 0 or 1, not {arrivals.roles[lane]}{where}")
        matches, queues = arrivals.matches[lane], arrivals.queues[lane]
        stray_match = matches.max() if matches.min() >= -1 else matches.min()
        causes = {
            checks.PERIOD: f"fewer periods ({self.num_periods}) than period {arrivals.periods[lane]} needs",
            checks.MATCH: f"fewer matches ({self.num_matches}) than match {stray_match} needs",
            checks.QUEUE: f"a smaller capacity ({self.capacity}) than the queues {_brief(queues)} need",
            checks.MASK: f"capacity {self.capacity}, at which the queues {_brief(queues[matches >= 0])} "
            f"do not give the action_mask {_brief(arrivals.lanes.masks[lane])}",
            checks.GRAPH: f"no type {arrivals.types[lane]} that has role {arrivals.roles[lane]} and the "
            f"{len(matches)} slots {_brief(matches)}",
        }
        market = "a market" if self.market_name is None else f"{self.market_name!r}, a market"
        return OtherMarketError(
            f"the info{where} does not fit this policy, which was made for {market} with {causes[fault]}"
        )


def as_numbers(value: Any, what: str) -> np.ndarray:
    """An array, a tensor on any device, a list or a number, as a numpy array of real numbers."""
    if type(value) is not np.ndarray:
        try:
            value = np.asarray(_on_host(value))
        except (TypeError, ValueError, RuntimeError) as error:
            raise RideMatchError(f"{what} is not an array of numbers: {error}") from None
    if value.dtype.kind not in "biuf":
        raise RideMatchError(f"{what} must hold numbers, not {value.dtype}")
    return value


def _on_host(value: Any) -> Any:
    return value.detach().cpu().numpy() if hasattr(value, "detach") else value


def _as_type(array: np.ndarray, dtype: np.dtype, key: str) -> np.ndarray:
    """In the one layout that kernels are compiled for."""
    if array.dtype == dtype:
        return array if array.flags.carray else array.copy()
    with np.errstate(invalid="ignore"):
        converted = array.astype(dtype, order="C")
    if dtype.kind == "i" and not np.array_equal(converted, array):
        raise RideMatchError(f"info[{key!r}] must hold whole numbers that fit {dtype}, not {_brief(array)}")
    return converted


def _brief(values: Sequence[Any] | np.ndarray) -> str:
    return np.array2string(np.ravel(values), threshold=12, max_line_width=200, separator=", ")
