"""The Python face of the engine: starts episodes, runs compiled rollouts, and reads results."""

from typing import Any, Literal

import numpy as np

from ridematch_env.engine.layout import BLOCK, DEPARTURE, most_waiting, new_state, own_copy, tables_of, widened
from ridematch_env.engine.rollout import run_random, run_table
from ridematch_env.engine.statistics import EpisodeStatistics, read_statistics
from ridematch_env.engine.transitions import draw_first_arrival
from ridematch_env.errors import check_flag, check_number
from ridematch_env.market import MAX_MINUTES, Market

StartTime = float | Literal["random"]

_STEPS_PER_CALL = 2_000_000  # kernels cannot be interrupted, so long episodes return to Python now and then


class Simulator:
    """One or more lanes of one market."""

    def __init__(
        self, market: Market, lanes: int = 1, *, start_time: StartTime = 0.0, allow_reject: bool = False
    ) -> None:
        self.market = market
        self.start_time = check_start_time(start_time)
        self.allow_reject = check_flag("allow_reject", allow_reject)
        self.tables = tables_of(market)
        self.state = new_state(market, lanes)
        self.state.lanes["over"] = True
        self._start_times = [0.0] * lanes

    def reset(self, lane: int, generator: np.random.Generator, start_time: StartTime | None = None) -> None:
        """Empty a lane and draw its first arrival."""
        start = self.start_time if start_time is None else check_start_time(start_time)
        state, market = self.state, self.market
        key = generator.bit_generator.random_raw()
        if start == "random":
            start = generator.uniform(0, market.cycle_minutes)
        for array in (state.queues, state.awaited, state.wheel, state.tallies, state.wait_counts):
            array[lane].view(np.uint8)[:] = 0
        state.lanes[lane] = 0
        now, stream = state.lanes[lane], state.streams[lane]
        now["end"], now["allow_reject"], now["cursor"] = start + market.horizon, self.allow_reject, BLOCK
        stream["key"], stream["drawn"] = key, 0
        periods_before = start // self.tables.period_minutes
        for clock in (now, stream):
            clock["time"], clock["period"] = start, periods_before % market.num_periods
            clock["period_end"] = (periods_before + 1) * self.tables.period_minutes
        self._start_times[lane] = now["period_start"] = start
        draw_first_arrival(self.tables, state, lane)

    def make_room(self, records: int) -> None:
        """See that lanes with this many traveler records can take one more step. It may replace `state`."""
        if records + 1 >= self.state.travelers.shape[1] <= most_waiting(self.market):
            self.state = self.state._replace(travelers=widened(self.state.travelers, (records + 6) * 5 // 8 * 2))

    def keep_journal(self) -> None:
        """From now on, note who leaves this single lane. Read it after every step. This replaces `state`."""
        self.state = self.state._replace(journal=np.zeros(most_waiting(self.market) + 2, DEPARTURE))

    def read_journal(self) -> np.ndarray:
        """The departures since the last reading, as a view that the next step overwrites."""
        now = self.state.lanes[0]
        departures, now["departures"] = self.state.journal[: now["departures"]], 0
        return departures

    def run_table(self, table: np.ndarray, rejects: bool) -> None:
        """Finish lane 0's episode under a table that fits the market."""
        while not self.state.lanes["over"][0]:
            run_table(self.tables, self.state, table, rejects, _STEPS_PER_CALL)

    def run_random(self, salt: int) -> None:
        """Finish lane 0's episode under the random policy."""
        mask = np.empty(self.market.max_degree + 1, np.int8)
        while not self.state.lanes["over"][0]:
            run_random(self.tables, self.state, salt, mask, _STEPS_PER_CALL)

    def statistics(self, lane: int = 0) -> EpisodeStatistics:
        return read_statistics(self.market, self.state, lane, self._start_times[lane])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tables"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, tables=tables_of(saved["market"]), state=own_copy(saved["state"]))


def check_start_time(start_time: object) -> StartTime:
    if isinstance(start_time, str) and start_time == "random":
        return "random"
    return check_number("start_time", start_time, 0, MAX_MINUTES)
