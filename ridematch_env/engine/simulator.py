"""The Python face of the engine: starts episodes, runs compiled rollouts, and reads results."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ridematch_env.engine.choosing.heaps import heaps_pay, new_heaps, run_heaps
from ridematch_env.engine.choosing.rollouts import run_random, run_table
from ridematch_env.engine.counting.episode_statistics import EpisodeStatistics, read_statistics
from ridematch_env.engine.memory import own_copy, widened
from ridematch_env.engine.referee import Referee, Request, check_outsider
from ridematch_env.engine.rules.transitions import draw_first_arrival
from ridematch_env.engine.state import BLOCK, DEPARTURE, most_waiting
from ridematch_env.engine.uncertain import replays
from ridematch_env.engine.uncertain.arrays import build, uncertain_tables
from ridematch_env.engine.uncertain.as_market import true_market
from ridematch_env.engine.uncertain.evidence import clear_evidence
from ridematch_env.engine.uncertain.truth import draw_truth
from ridematch_env.errors import check_flag, check_number
from ridematch_env.market import MAX_MINUTES, Market
from ridematch_env.uncertainty import CERTAIN, Uncertainty

StartTime = float | Literal["random"]

_STEPS_PER_CALL = 2_000_000  # kernels cannot be interrupted, so long episodes return to Python now and then


class Simulator:
    """One or more lanes of one market.

    Attributes:
        referee: set in the envs of a learner's run, and in their forks. `consult` asks it.
    """

    referee: Referee | None = None

    def __init__(
        self,
        market: Market,
        lanes: int = 1,
        *,
        start_time: StartTime = 0.0,
        allow_reject: bool = False,
        uncertainty: Uncertainty = CERTAIN,
    ) -> None:
        self.market, self.uncertainty = market, uncertainty
        self.start_time = check_start_time(start_time)
        self.allow_reject = check_flag("allow_reject", allow_reject)
        if uncertainty.replay:
            replays.check_fits(uncertainty.replay, market, self.start_time)
        self.tables, self.state = build(market, lanes, uncertainty)
        self.state.lanes["over"] = True
        self._start_times = [0.0] * lanes
        self._truth_since: list[tuple[float, np.ndarray]] = [(0.0, np.zeros(0))] * lanes

    def consult(self, request: Request) -> None:
        """Raise, if the rules of a learning track forbid this."""
        if self.referee is None:
            check_outsider(request)
        else:
            self.referee.allow(request)

    def reset(
        self, lane: int, generator: np.random.Generator, start_time: StartTime | None = None, seed: int | None = None
    ) -> None:
        """Empty a lane and draw its first arrival. It may replace `state`. In a replay, `seed` picks the day."""
        start = self.start_time if start_time is None else check_start_time(start_time)
        market, replay = self.market, self.uncertainty.replay
        if replay:
            replays.check_fits(replay, market, start)
        key = generator.bit_generator.random_raw()
        if start == "random":
            start = generator.uniform(0, replays.DAY - market.horizon if replay else market.cycle_minutes)
        self.empty(lane, start, start + market.horizon)
        self.draw_future(lane, key)
        if replay:
            self.state = replays.load_day(replay, market, self.state, lane, generator, seed)
        draw_first_arrival(self.tables, self.state, lane)

    def empty(self, lane: int, start: float, end: float) -> None:
        """Set a lane's clock, with nobody waiting, no arrival pending and nothing counted or seen."""
        self.consult("start")
        tables, state = self.tables, self.state
        for array in (state.queues, state.awaited, state.wheel, state.tallies, state.wait_counts, state.wait_carries):
            array[lane].view(np.uint8)[:] = 0
        state.lanes[lane] = 0
        now, periods_before = state.lanes[lane], start // tables.period_minutes
        self._start_times[lane] = now["time"] = now["period_start"] = start
        now["period"] = periods_before % self.market.num_periods
        now["period_end"] = (periods_before + 1) * tables.period_minutes
        now["end"], now["allow_reject"] = end, self.allow_reject
        if state.evidence is not None:
            clear_evidence(tables.noise, state.evidence, lane, start)

    def draw_future(self, lane: int, key: int) -> None:
        """Let `key` decide a lane's truth and all its arrivals, from now on."""
        state = self.state
        now, stream = state.lanes[lane], state.streams[lane]
        stream["key"], stream["drawn"], now["cursor"] = key, 0, BLOCK
        stream["time"], stream["period"], stream["period_end"] = now["time"], now["period"], now["period_end"]
        if state.truth is not None:
            draw_truth(self.tables.noise, state.truth, lane, np.uint64(key), float(now["time"]), int(now["period"]))
            self.remember_truth(lane)

    def remember_truth(self, lane: int) -> None:
        """Keep demand's factors as they are now, for `true_market`: the arrival stream will move them on."""
        self._truth_since[lane] = float(self.state.lanes[lane]["time"]), self.state.truth.factors[lane].copy()

    def queues(self) -> np.ndarray:
        """int8 (lanes, matches), as a view."""
        self.consult("queues")
        return self.state.queues

    def true_market(self, lane: int) -> Market:
        self.consult("true_market")
        return true_market(self.market, self.tables, self.state, lane, *self._truth_since[lane])

    def make_room(self, records: int) -> None:
        """See that lanes with this many traveler records can take some more steps. It may replace `state`."""
        if records + 4 >= self.state.travelers.shape[1] <= most_waiting(self.market):
            self.state = self.state._replace(travelers=widened(self.state.travelers, (records + 8) * 5 // 8 * 2))

    def keep_journal(self) -> None:
        """From now on, note who leaves this single lane. Read it after every step. This replaces `state`."""
        if not len(self.state.journal):
            self.state = self.state._replace(journal=np.zeros(most_waiting(self.market) + 2, DEPARTURE))

    def read_journal(self) -> np.ndarray:
        """The departures since the last reading, as a view that the next step overwrites."""
        now = self.state.lanes[0]
        departures, now["departures"] = self.state.journal[: now["departures"]], 0
        return departures

    def run_table(self, table: np.ndarray, rejects: bool, use_heaps: bool | None = None) -> None:
        """Finish lane 0's episode under a finite table that fits the market, by the faster way unless told."""
        if not (heaps_pay(self.market) if use_heaps is None else use_heaps):
            return self.finish(run_table, table, rejects)
        self.keep_journal()
        return self.finish(run_heaps, new_heaps(self.market), table, rejects)

    def run_random(self, salt: int, coarse: bool = False) -> None:
        """Finish lane 0's episode under the random policy."""
        self.finish(run_random, salt, coarse, np.empty(self.market.max_degree + 1, np.int8))

    def finish(self, rollout: Callable[..., None], *arguments: Any) -> None:
        """Finish lane 0's episode by a kernel that takes the tables, the state, `arguments` and a number of steps."""
        while not self.state.lanes["over"][0]:
            rollout(self.tables, self.state, *arguments, _STEPS_PER_CALL)

    def statistics(self, lane: int = 0) -> EpisodeStatistics:
        return read_statistics(self.market, self.state, lane, self._start_times[lane])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tables"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, state=own_copy(saved["state"]))
        self.tables = uncertain_tables(self.market, self.uncertainty)


def check_start_time(start_time: object) -> StartTime:
    if isinstance(start_time, str) and start_time == "random":
        return "random"
    return check_number("start_time", start_time, 0, MAX_MINUTES)
