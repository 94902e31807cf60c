"""The generated markets that one network for all markets is trained and validated on."""

from dataclasses import replace

import numpy as np

from ridematch_env.market import MAX_MINUTES, Market
from ridematch_env.policies import Policy
from ridematch_env.scenarios import DistrictRule, Districts, market_from_districts
from ridematch_env.scenarios.generated import FIRST_TRAINING_NUMBER, generated_city
from ridematch_env.training.validation import Validator, training_seed

GENERATED = "generated"

_VALIDATION_CITIES = range(FIRST_TRAINING_NUMBER, FIRST_TRAINING_NUMBER + 32)
_GRAPH_SHARE = 0.12
_GRID_SHARE = 0.12  # the rest are generated cities
_REFUSAL_SHARE = 0.12
_REJECTION_SHARE = 0.12


def training_market(run: int, number: int) -> tuple[Market, bool]:
    """A run's n-th market, with no horizon to speak of, and whether it allows rejection."""
    generator = np.random.default_rng([training_seed(run), number])
    kind = generator.random()
    if kind < _GRAPH_SHARE:
        market = _random_graph(generator)
    elif kind < _GRAPH_SHARE + _GRID_SHARE:
        market = _grid_city(generator)
    else:
        market = generated_city(int(generator.integers(_VALIDATION_CITIES.stop, 2**40)))
    rewards = market.rewards
    if generator.random() < _REFUSAL_SHARE:  # rewards as they look once refusals have been seen
        refusal = generator.uniform(0.05, 0.5)
        acceptance = generator.beta(2 * (1 - refusal), 2 * refusal, market.num_matches)
        rewards = acceptance * rewards - (1 - acceptance) * market.penalties.sum(axis=0)
    return replace(market, rewards=rewards, horizon=MAX_MINUTES), bool(generator.random() < _REJECTION_SHARE)


def _random_graph(generator: np.random.Generator) -> Market:
    """A few busy types with unrelated terms, which the district rule never gives."""

    def spread(*shape: int) -> np.ndarray:
        return generator.lognormal(0, generator.random(), shape)

    drivers, riders = generator.integers(2, 9, 2).tolist()
    pairs = generator.random((drivers, riders)) < generator.uniform(0, 0.3)
    pairs[np.arange(drivers), generator.integers(riders, size=drivers)] = True
    pairs[generator.integers(drivers, size=riders), np.arange(riders)] |= ~pairs.any(axis=0)
    matches = int(pairs.sum())
    return Market(
        name="random graph",
        capacity=int(generator.integers(2, 9)),
        horizon=MAX_MINUTES,
        type_names=tuple(map(str, range(drivers + riders))),
        roles=np.repeat([0, 1], [drivers, riders]),
        rates=0.2 * 100 ** generator.random() * spread(drivers + riders),
        match_types=(np.array(pairs.nonzero()) + np.array([[0], [drivers]])).astype(np.int32),
        rewards=spread(matches),
        renege_rates=spread(2, matches),
        penalties=generator.uniform(0, 1.2) * generator.random((2, matches)),
    )


def _grid_city(generator: np.random.Generator) -> Market:
    """Even demand on a regular grid, where matches tie exactly, as they never do in generated cities.

    The 4 × 4 grid is never hexagonal, since that one is Uniform's.
    """
    height, width = generator.integers((2, 4), (6, 7)).tolist()
    hexagonal = generator.random() < 0.5 and (height, width) != (4, 4)
    rows, columns = np.divmod(np.arange(height * width), width)
    centres = np.column_stack([columns + rows % 2 / 2, rows * np.sqrt(3) / 2] if hexagonal else [columns, rows])
    by_distance, by_reward, zeta = generator.uniform((0.02, 0.005, 0), (0.2, 0.06, 12)).tolist()
    return market_from_districts(
        "grid",
        Districts(tuple(map(str, range(len(rows)))), centres, geographic=False),
        np.full((len(rows), len(rows)), 0.05 * 40 ** generator.random()),
        rule=DistrictRule(distance_patience=by_distance, reward_patience=by_reward, zeta=zeta),
        driver_share=generator.uniform(0.4, 0.6),
    )


class CitiesValidator(Validator):
    """Scores on 32 generated cities that are neither trained nor tested on.

    A city's reward counts in percent of what pairing all its arrivals at its mean R would earn.
    """

    unit = "% of turnover"

    def __init__(self, episodes: int) -> None:
        self._cities = [Validator(generated_city(number), episodes) for number in _VALIDATION_CITIES]
        super().__init__(self._cities[0].scenario, episodes)

    def score(self, policy: Policy | str) -> float:
        turnovers = [city.scenario.rates.sum() * city.scenario.rewards.mean() / 2 for city in self._cities]
        return float(100 * np.mean(np.divide([city.score(policy) for city in self._cities], turnovers)))
