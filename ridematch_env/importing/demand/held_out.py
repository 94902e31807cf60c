"""The trips of the held-out days, as a replay."""

import numpy as np

from ridematch_env.errors import RideMatchError
from ridematch_env.importing.times.time_column import DAY, rounding_step
from ridematch_env.importing.times.written_dates import EPOCH
from ridematch_env.scenarios.replay import MAX_TRIPS, Replay


class HeldOutTrips:
    """Gathers the trips of `days`, which are counted as `date.toordinal` does."""

    def __init__(self, days: np.ndarray) -> None:
        self._days, self.count = days, 0
        self._seconds: list[np.ndarray] = []
        self._ends: list[np.ndarray] = []

    def add(self, seconds: np.ndarray, ends: np.ndarray, trips: np.ndarray) -> None:
        """Rows with their local seconds since year 1, their (rows, 2) districts, and how many trips each counts."""
        if len(fractions := trips[trips % 1 != 0]):
            raise RideMatchError(f"a replay needs whole trips, and a held-out row counts {fractions[0]:g}")
        self.count += int(trips.sum())
        if self.count > MAX_TRIPS:
            raise RideMatchError(f"the held-out days have over {MAX_TRIPS:,} trips, the limit; hold out fewer")
        self._seconds.append(seconds.repeat(trips.astype(int)))
        self._ends.append(ends.astype(np.int16).repeat(trips.astype(int), axis=0))

    def replay(self, coordinates: np.ndarray, travelers_per_day: float) -> Replay:
        if not self.count:
            raise RideMatchError("the held-out days have no trips between the chosen districts")
        days, seconds = np.divmod(np.concatenate(self._seconds), DAY)
        self._seconds.clear()
        step = rounding_step(seconds)
        if step:
            seconds -= seconds % step
        days = np.searchsorted(self._days, days).clip(max=len(self._days) - 1).astype(np.int32)
        return Replay(
            coordinates=coordinates,
            days=days,
            minutes=np.divide(seconds, 60, out=seconds),
            trips=np.concatenate(self._ends),
            travelers_per_day=travelers_per_day,
            step_minutes=step / 60,
            dates=(self._days - EPOCH.toordinal()).astype("datetime64[D]"),
        )
