"""Kinds of day, partial days, and dates that are not what they seem."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from made_up_trips import MONDAY, noted, poisson_trips
from ridematch_env import RideMatchError

TIME = pl.col("time")
WORKDAY = np.array([1] * 6 + [5, 20, 30] + [10] * 8 + [30, 20] + [10] * 5)
MIDDAY = np.array([0] * 10 + [12] * 6 + [0] * 8)


def weeks(weekend, count=2):
    return poisson_trips(np.array([*[WORKDAY] * 5, weekend, weekend] * count))


@pytest.mark.parametrize(
    ("weekend", "differ"),
    [
        (WORKDAY, False),
        (0.9 * WORKDAY, False),
        (0.5 * WORKDAY, True),
        (np.roll(WORKDAY, 5), True),
        (0 * WORKDAY, False),
    ],
    ids=["same", "a little quieter", "half", "later", "closed"],
)
def test_kinds_of_day_are_reported_if_they_clearly_differ(weekend, differ):
    assert ("weekdays and weekends differ" in noted(weeks(weekend))[1]) == differ


def test_days_that_vary_at_random_are_not_two_kinds():
    for seed in range(8):
        levels = np.random.default_rng(seed).lognormal(0, 0.4, (14, 1))
        assert "weekends" not in noted(poisson_trips(levels * WORKDAY, seed))[1]


@pytest.mark.parametrize(
    ("days", "numbers"),
    [("weekdays", [1, 2, 3, 4, 5]), ("Weekends", [6, 7]), ("mon, Tues", [1, 2]), (["fridays", "sat"], [5, 6])],
)
def test_chosen_days_give_what_a_file_of_them_would(days, numbers):
    trips = weeks(WORKDAY / 2, 3)
    result, notes = noted(trips, days=days, hold_out=2)
    expected = noted(trips.filter(TIME.dt.weekday().is_in(numbers)), hold_out=2)[0]
    assert (result.market, result.replay, result.days) == (expected.market, expected.replay, 3 * len(numbers) - 2)
    assert result.rows_used + sum(result.dropped.values()) == len(trips)
    assert notes == ""


def test_very_quiet_weekends_count_though_some_are_empty():
    trips = weeks(np.full(24, 0.05), 6).filter(TIME.dt.date() < (MONDAY + timedelta(40)).date())
    result = noted(trips, days="weekends")[0]
    assert (result.days, result.rows_used) == (10, len(trips.filter(TIME.dt.weekday() > 5)))


def test_days_that_cannot_be_chosen():
    trips = weeks(WORKDAY, 1)
    for source, days, message in (
        (trips, "wekends", "Did you mean 'weekends'"),
        (trips, "week", "unknown day"),
        (trips, 5, "unknown day"),
        (trips, [], "--days needs weekdays"),
        (trips.filter(TIME.dt.weekday() < 6), "sun", "no trip is on a day that was chosen"),
        (trips.with_columns(TIME.dt.time()), "sun", "needs whole dates"),
        (trips.with_columns(TIME.dt.time(), date=TIME.dt.day()), "sun", "needs whole dates"),
        (trips.with_columns(TIME.dt.strftime("%d/%m/%Y %H:%M")), "weekdays", "--day-first or --month-first"),
    ):
        with pytest.raises(RideMatchError, match=message):
            noted(source, days=days)


def test_a_quiet_day_at_either_end_is_whole_and_a_cut_one_is_not():
    trips = weeks(MIDDAY)
    assert noted(trips)[0].days == 14
    assert noted(trips, hold_out=7)[0].days == 7
    assert noted(trips.filter(TIME.dt.day() >= 9))[0].days == 8
    holiday = WORKDAY / 10 * (np.arange(24) < 21)
    assert noted(poisson_trips(np.array([*[WORKDAY] * 3, holiday])))[0].days == 4
    assert noted(trips.filter(MONDAY + timedelta(13, hours=12) > TIME))[0].days == 13.5
    assert noted(trips.filter(MONDAY + timedelta(11, hours=12) > TIME))[0].days == 11.5


@pytest.mark.parametrize(("level", "far"), [(1, False), (0.85, False), (0.5, True), (2, True)])
def test_held_out_days_far_from_the_forecast(level, far):
    trips = poisson_trips(np.array([*[WORKDAY] * 3, *[level * WORKDAY] * 2]))
    assert ("the held-out days have" in noted(trips, hold_out=2)[1]) == far


@pytest.mark.parametrize(
    ("hours", "days", "note"),
    [
        (range(23, 25), 1, "between 23:00 and 1:00, so 22 hours"),
        (range(12), 1, "between 0:00 and 12:00"),
        (range(14, 15), 3, "between 14:00 and 15:00"),
        (range(7, 19), 1, ""),
        (range(7, 10), 3, ""),
    ],
)
def test_a_part_of_a_day(hours, days, note):
    notes = noted(poisson_trips(np.tile(30 * np.isin(np.arange(48 if days == 1 else 24), hours), days)))[1]
    assert note in notes
    assert bool(note) == bool(notes)


def test_day_numbers_that_may_start_again():
    def notes(days, date, **others):
        trips = poisson_trips(np.full((days, 24), 1), start=MONDAY.replace(day=1))
        return noted(trips.with_columns(TIME.dt.time(), **others), columns={"date": date})[1]

    day, weekday, month = TIME.dt.day(), TIME.dt.weekday(), TIME.dt.month()
    assert "may be days of the month" in notes(61, "day", day=day)
    assert "as 'trip_start_month' shows" in notes(61, "day", day=day, trip_start_month=month)
    assert "may be days of the week" in notes(28, "day_of_week", day_of_week=weekday)
    assert "several years are folded" in notes(400, "day", day=TIME.dt.ordinal_day(), year=TIME.dt.year())
    assert notes(31, "day", day=day, weekday=weekday, birth_year=TIME.dt.second()) == ""
    assert notes(7, "day", day=day) == ""
    booked = {"Booked day": day, "Booked weekday [1-7]": weekday, "Arrived weekday": TIME.dt.second() % 7}
    assert "as 'Booked weekday [1-7]' shows" in notes(61, "Booked day", **booked)
    assert notes(31, "Booked day", **booked) == ""


def test_a_date_under_an_unknown_header_is_not_ignored_in_silence():
    trips = weeks(WORKDAY, 1).with_columns(TIME.dt.time(), fecha=TIME.dt.date())
    assert "'fecha' was ignored; if it tells days apart, see --date" in noted(trips)[1]
