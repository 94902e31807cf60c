"""The compiled learner of marginal values. It needs no torch."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from ridematch_env._parallel import usable_cores
from ridematch_env.engine.choosing.marginal_network import INPUTS, SECOND, SHAPE, WIDTH
from ridematch_env.engine.choosing.marginal_values import aligned_weights, new_valuer
from ridematch_env.engine.observing.features import Features, features_of
from ridematch_env.engine.simulator import Simulator
from ridematch_env.envs import EnvOptions
from ridematch_env.envs.shared.options import Options, takes_env_options
from ridematch_env.errors import RideMatchError, check_integer, check_number
from ridematch_env.market import MAX_MINUTES
from ridematch_env.policies import SavedAgent
from ridematch_env.scenarios import Scenario, make_market
from ridematch_env.training.marginal_values.fitting import BATCH, fit
from ridematch_env.training.marginal_values.labels import collect, new_samples
from ridematch_env.training.markets import GENERATED, training_market
from ridematch_env.training.validation import training_seed

ROUND = 200_000  # arrivals between fits
_EPISODE = 5_000  # arrivals
_UNCERTAIN_EPISODE = 50_000  # evidence takes longer to gather
_GENERATED_MARKETS = 2_000


class _Venue(NamedTuple):
    """A simulator to train in. No two episodes of a round share one."""

    simulator: Simulator
    features: Features


class MarginalLearner:
    """Learn D(a), what a market is worth with waiting traveler a, less what it is worth without.

    Each round plays by the present values, with a little noise. Every traveler who waits yields a label: −C if they
    renege; and if they are taken, R less the best score that the same arrival has once they are removed. The network
    is then fitted to those labels.

    Args:
        scenario: the one market to learn, or "generated" for generated markets of all kinds.
        steps: the arrivals planned in all. The learning rate falls to zero over them.
        exploration: the width of the noise on each score, as a share of the arrival's highest stake.
        threads: for playing; all cores by default. The result does not depend on it.
        options: the env's keyword arguments, for one market.

    Attributes:
        steps: the arrivals so far.
        error: the last round's mean squared error.
    """

    @takes_env_options
    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int = 0,
        steps: int = 10_000_000,
        learning_rate: float = 3e-3,
        exploration: float = 0.1,
        threads: int | None = None,
        **options: Unpack[EnvOptions],
    ) -> None:
        self.seed, self.steps, self.error = check_integer("seed", seed), 0, float("nan")
        self._planned, self._learning_rate = (
            check_integer("steps", steps, 1),
            check_number("learning_rate", learning_rate, 0, 1),
        )
        self._exploration = check_number("exploration", exploration, 0, 10)
        self._threads = usable_cores() if threads is None else check_integer("threads", threads, 1, 1_024)
        self._options, self._venues = Options(**options), dict[int, _Venue]()
        if isinstance(scenario, str) and scenario == GENERATED:
            if changed := [name for name, value in options.items() if value != getattr(Options, name)]:
                raise RideMatchError(f"{changed[0]} is for one scenario, and does not go with generated markets")
            self._market, self._episode = None, _EPISODE
        else:
            self._market = make_market(scenario)
            self._options = replace(self._options, horizon=None if self._options.replay else MAX_MINUTES)
            self._episode = _UNCERTAIN_EPISODE if self._venue(0).simulator.uncertainty.varies_by_episode else _EPISODE

        generator, self._weights = np.random.default_rng(training_seed(seed)), aligned_weights(np.zeros(SHAPE))
        for rows in (range(INPUTS), range(SECOND, SECOND + WIDTH)):
            self._weights[rows] = generator.normal(0, np.sqrt(2 / len(rows)), (len(rows), WIDTH))
        self._moments, self._updates = np.zeros((2, *SHAPE), np.float32), 0

    def learn(self, arrivals: int) -> None:
        """Learn from this many more arrivals."""
        end = self.steps + check_integer("arrivals", arrivals)
        if end > self._planned:
            raise RideMatchError(f"the learner was planned for steps={self._planned:,}, and this would make {end:,}")
        with ThreadPoolExecutor(self._threads) as pool:
            while self.steps < end:
                self._round(min(ROUND - self.steps % ROUND, end - self.steps), pool)

    def agent(self, about: dict[str, Any] | None = None) -> SavedAgent:
        """The network so far. It runs on any market."""
        settings = {"observation": "wide"}
        return SavedAgent("marginal", settings, {"network": self._weights.copy()}, about or {})

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly as this learner would."""
        counts = np.array([self.steps, self._updates])
        return {"network": self._weights.copy(), "moments": self._moments.copy(), "counts": counts}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        if {name: np.shape(part) for name, part in state.items()} != {
            name: part.shape for name, part in self.state().items()
        }:
            raise RideMatchError("this is not the state of a MarginalLearner")
        self._weights[:], self._moments[:] = state["network"], state["moments"]
        self.steps, self._updates = map(int, state["counts"])

    def _round(self, arrivals: int, pool: ThreadPoolExecutor) -> None:
        generator = np.random.default_rng(training_seed(self.seed, 1 + self.steps))
        lengths = np.diff([*range(0, arrivals, self._episode), arrivals]).tolist()
        numbers = generator.permutation(len(lengths) if self._market else _GENERATED_MARKETS)[: len(lengths)]
        episodes = pool.map(self._play, map(self._venue, numbers.tolist()), lengths, generator.spawn(len(lengths)))
        inputs, targets = (np.concatenate(parts) for parts in zip(*episodes, strict=True))
        batches = generator.permutation(len(targets))[: len(targets) // BATCH * BATCH].reshape(-1, BATCH)
        rate = self._learning_rate * (1 - self.steps / self._planned)
        self.error = fit(self._weights, self._moments, inputs, targets, batches, rate, self._updates)
        self.steps, self._updates = self.steps + arrivals, self._updates + len(batches)

    def _play(self, venue: _Venue, arrivals: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One episode's inputs, and its labels as the network must correct them."""
        (simulator, features), samples = venue, new_samples(arrivals)
        simulator.reset(0, generator, "random")
        valuer, key = new_valuer(self._weights), np.uint64(generator.bit_generator.random_raw())
        count = collect(simulator.tables, simulator.state, features, valuer, self._exploration, key, samples)
        base, unit = samples.terms[:count].T
        return samples.inputs[:count], ((samples.labels[samples.stints[:count]] - base) / unit).astype(np.float32)

    def _venue(self, number: int) -> _Venue:
        if number not in self._venues:
            if self._market:
                simulator = self._options.simulator(self._market, 1)
            else:
                market, allow_reject = training_market(self.seed, number)
                simulator = Simulator(market, allow_reject=allow_reject)
            self._venues[number] = _Venue(simulator, features_of(simulator.market, True))
        return self._venues[number]
