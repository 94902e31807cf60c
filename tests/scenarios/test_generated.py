import math

import gymnasium as gym
import numpy as np
import pytest

from ridematch_env import RideMatchError, load_scenario, make_market, save_scenario
from ridematch_env.scenarios.generated import generated_city

PINNED = {
    0: ("23389d92fd8023e9", 2160),
    1: ("8da2c4916149d1bd", 14090),
    2: ("e1c686b883704650", 490),
    3: ("174a8b1c6e28997f", 4500),
    4: ("5d64d5ed381e884b", 2510),
    5: ("ff584bdc9c74c345", 4300),
    6: ("40516d0ab670015d", 5630),
    7: ("27c8dccf3b99555c", 1460),
    19: ("9cc1ab812fd33bcd", 11110),
    1000: ("bee6ada7f538ed85", 4840),
    18446744073709551615: ("644e583025038bd2", 12950),
}


@pytest.mark.parametrize("number", PINNED)
def test_cities_are_fixed_and_survive_a_file(number, tmp_path):
    market = make_market(f"generated-{number}")
    assert (market.fingerprint, market.horizon) == PINNED[number]
    save_scenario(market, tmp_path / "city.json")
    assert load_scenario(tmp_path / "city.json") == market


def test_the_last_digit_of_the_maths_library_changes_no_city(monkeypatch):
    cities = [generated_city(number) for number in range(10)]
    for name, exact in (("exp", math.exp), ("dist", math.dist)):
        monkeypatch.setattr(math, name, lambda *args, exact=exact: exact(*args) * (1 + 1e-15))
    assert [generated_city.__wrapped__(number) for number in range(10)] == cities


def test_cities_span_the_stated_ranges():
    cities = [generated_city(number) for number in range(120)]
    assert len({city.fingerprint for city in cities}) == len(cities)
    assert {len(city.districts) for city in cities} == set(range(8, 25))
    melbourne = make_market("melbourne").rates.mean(axis=1)
    rates = [city.rates.mean() for city in cities]
    assert 0.00499 < min(rates) < melbourne.min() and 2 * 5 * melbourne.max() < max(rates) < 1.001
    assert 0 <= min(city.zeta for city in cities) < 0.5 and 9.5 < max(city.zeta for city in cities) <= 10
    for city in cities:
        assert city.num_periods == 1
        assert city.horizon * city.rates.sum() > 39_999
        assert city.horizon * np.median(city.renege_rates) > 40


def test_a_city_is_taken_like_any_scenario(cli):
    env = gym.make("RideMatch-v0", scenario="Generated-3", zeta=1)
    assert env.unwrapped.market == make_market(generated_city(3), zeta=1)
    status, output, _ = cli("evaluate", "generated-3", "--horizon", 5, "--no-bound", "--policy", "bi")
    assert status == 0 and "generated-3" in output


@pytest.mark.parametrize(
    "number", ["", "N", "-1", "1.5", "007", "1e3", "1_000", " 1", "٣", 2**64, pytest.param("9" * 5000, id="long")]
)
def test_bad_numbers(number):
    with pytest.raises(RideMatchError, match="N of generated-N must be a whole number"):
        make_market(f"generated-{number}")


@pytest.mark.parametrize("name", ["generated-3", "generated-3.json", "generated-city"])
def test_a_file_of_a_like_name_is_still_read(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(make_market("small"), name)
    assert make_market(name) == make_market("small")
    (tmp_path / "generated-4").mkdir()
    assert make_market("generated-4") == generated_city(4)
