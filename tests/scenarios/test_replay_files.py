import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

from ridematch_env import RideMatchError, make_market
from ridematch_env.scenarios import Districts, Replay, load_replay, market_from_districts, replay, save_replay

PLACES = Districts(("Port", "Mill", "Hill"), np.array([(51.50, -0.12), (51.51, -0.11), (51.56, -0.08)]))
PER_DAY = 2_000


def town(travelers_per_day=PER_DAY, demand=None, **options):
    demand = 1 - np.eye(3) if demand is None else demand
    return market_from_districts("Town", PLACES, demand * travelers_per_day / 1440 / demand.sum(), **options)


def recorded(num_days=6, **changes):
    rng, count = np.random.default_rng(0), num_days * PER_DAY
    origins = rng.integers(3, size=count)
    arrays = {
        "coordinates": PLACES.coordinates,
        "days": rng.permutation(count) % num_days,
        "minutes": rng.uniform(0, 1440, count),
        "trips": np.column_stack([origins, (origins + rng.integers(1, 3, count)) % 3]),
        "travelers_per_day": PER_DAY,
    }
    return Replay(**arrays | changes)


DAYS = recorded()


def arrivals(market, sample=0, seed=0, days=DAYS):
    return days.arrivals(market, sample, np.random.default_rng(seed))


def test_at_its_own_volume_a_day_is_played_whole():
    market = town()
    assert DAYS.samples(market) == 6
    times, types = arrivals(market, 4)
    assert (times.dtype, types.dtype) == (np.float64, np.int32)
    assert np.array_equal(times, np.sort(DAYS.minutes[DAYS.days == 4]))
    assert np.array_equal(market.trips[types], DAYS.trips[DAYS.days == 4])
    assert np.array_equal(arrivals(market, 4)[1], types)
    assert not np.array_equal(arrivals(market, 4, seed=1)[1], types)


@pytest.mark.parametrize(("scale", "samples"), [(0.3, 6), (1.5, 3), (2, 3), (3.7, 1), (6, 1)])
def test_other_volumes_thin_or_lay_days_together_and_repeat_no_trip(scale, samples):
    market = make_market(town(), demand_scale=scale)
    assert DAYS.samples(market) == samples
    played = [arrivals(market, sample)[0] for sample in range(samples)]
    for sample, times in enumerate(played):
        assert abs(len(times) - scale * PER_DAY) <= 4 * np.sqrt(scale * PER_DAY * (1 - scale / np.ceil(scale)))
        assert (np.diff(times) > 0).all()
        assert np.isin(times, DAYS.minutes[np.isin(DAYS.dates[DAYS.days], DAYS.sample_dates(market, sample))]).all()
    assert len(np.unique(np.concatenate(played))) == sum(map(len, played))
    with pytest.raises(RideMatchError, match="sample"):
        arrivals(market, samples)


def test_a_volume_beyond_the_days_is_refused():
    with pytest.raises(RideMatchError, match=r"need 7 recorded days.*has 6.*12,000 a day"):
        DAYS.samples(town(12_100))


def test_a_busy_day_stays_busy():
    assert len(arrivals(town(1_000), days=recorded(travelers_per_day=1_000))[0]) == PER_DAY


def test_roles_and_classes_follow_the_market_even_on_trips_that_it_never_expects():
    demand = np.zeros((3, 3))
    demand[0, 1] = 1
    market = town(6 * PER_DAY, demand, driver_share=0.2, classes={"a": 0.9, "b": 0.1})
    types = arrivals(market)[1]
    expected = (market.trips[types] == (0, 1)).all(axis=1)
    for happened, chance in (
        (market.roles[types[expected]] == 0, 0.2),
        (market.roles[types[~expected]] == 0, 0.2),
        (types[expected] % 2 == 0, 0.9),
    ):
        assert abs(happened.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(happened))


def test_roles_follow_the_time_of_day():
    even = town()
    market = replace(even, rates=2 * even.rates * [even.roles == 0, even.roles == 1], period_minutes=720)
    times, types = arrivals(market)
    assert np.array_equal(market.roles[types], times >= 720)


def test_rounded_times_are_spread_over_their_step():
    rounded = replace(DAYS, minutes=DAYS.minutes // 15 * 15, step_minutes=15)
    times = arrivals(town(), days=rounded)[0]
    assert np.array_equal(times // 15 * 15, rounded.minutes[rounded.days == 0])
    assert (np.diff(times) > 0).all()
    assert abs((times % 15).mean() - 7.5) < 4 * 15 / np.sqrt(12 * len(times))


def test_a_day_with_no_trips_is_a_sample():
    days = replace(DAYS, dates=np.datetime64("2026-05-04") + np.arange(7))
    assert days.samples(town()) == 7
    assert [len(part) for part in arrivals(town(), 6, days=days)] == [0, 0]


def test_only_its_own_city_fits():
    DAYS.check_fits(make_market(town(), zeta=1, capacity=2, horizon=60, demand_scale=0.5))
    moved = replace(town(), districts=Districts(PLACES.names, PLACES.coordinates + 0.001))
    one_way = replace(town(), trips=np.sort(town().trips))
    for market in (make_market("small"), make_market("uniform"), moved, one_way):
        with pytest.raises(RideMatchError, match="another city"):
            arrivals(market)


def test_it_is_saved_copied_and_pickled_whole(tmp_path):
    days = replace(DAYS, dates=np.datetime64("2026-05-04") + np.arange(6))
    save_replay(days, tmp_path / "days.npz")
    shuffled = replace(days, days=days.days[::-1], minutes=days.minutes[::-1], trips=days.trips[::-1])
    for same in (load_replay(tmp_path / "days.npz"), pickle.loads(pickle.dumps(days)), copy.deepcopy(days), shuffled):
        assert same == days
        assert str(same.dates[0]) == "2026-05-04"
        assert not same.minutes.flags.writeable
    assert len({days.fingerprint, DAYS.fingerprint, replace(DAYS, trips=DAYS.trips[:, ::-1]).fingerprint}) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "format 2 is newer"),
        ({"minutes": None}, "not a replay file"),
        ({"minutes": np.array([print], dtype=object)}, "not a file of plain arrays"),
        ({"minutes": DAYS.minutes + 1}, "minutes must be from 0 to under 1440"),
        ({"minutes": DAYS.minutes[1:]}, "must have shape"),
        ({"trips": DAYS.trips + 1}, "trips must be from 0 to under 3"),
        ({"days": DAYS.days / 2}, "whole numbers"),
        ({"dates": np.arange(3)}, "days must be from 0 to under 3"),
        ({"dates": np.zeros(6, int)}, "distinct dates"),
        ({"step_minutes": 60}, "passes midnight"),
        ({"travelers_per_day": 0}, "must be above 0"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, changes, message):
    save_replay(DAYS, tmp_path / "days.npz")
    with np.load(tmp_path / "days.npz") as stored:
        arrays = {name: array for name, array in (dict(stored) | changes).items() if array is not None}
    np.savez(tmp_path / "days.npz", **arrays)
    with pytest.raises(RideMatchError, match=rf"days\.npz: .*{message}"):
        load_replay(tmp_path / "days.npz")


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    save_replay(DAYS, tmp_path / "days.npz")
    monkeypatch.setattr(replay, "MAX_FILE_BYTES", (tmp_path / "days.npz").stat().st_size)
    with pytest.raises(RideMatchError, match="over the limit"):
        load_replay(tmp_path / "days.npz")
