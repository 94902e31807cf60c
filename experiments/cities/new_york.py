"""A forecast of New York's green-taxi trips from the start of a month, tried on the month's last two weeks.

    python -m experiments.cities.new_york green_tripdata_2025-11.parquet nyc_taxi_zone_centroids.csv

Results go to experiments/results/new_york.json. `tables` sets them out for docs/importing.md.
"""

import argparse
import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env import Market, evaluate, make_market
from ridematch_env._files import write_atomic
from ridematch_env.benchmark.ranking.reports import markdown_table
from ridematch_env.evaluation.intervals import Estimate, estimate, independent_means
from ridematch_env.importing import import_trips
from ridematch_env.scenarios import Replay

RESULTS = Path(__file__).parent.parent / "results/new_york.json"
HELD_OUT_DAYS = 14
DEMAND_SCALES = (1, 2)
POLICIES = ("bi", "greedy", "myopic")  # the first is the one that the others are compared with
FORECAST_EPISODES = 2_000
EPISODES_A_SAMPLE = 100  # each with other roles and patience
COMPANION_SECONDS = 120
BLURS = 20
HOURS = {"0:00–5:00": slice(0, 5), "7:00–10:00": slice(7, 10), "16:00–19:00": slice(16, 19)}


def daily_rewards(policy: str, market: Market, replay: Replay | None, each: int = EPISODES_A_SAMPLE) -> np.ndarray:
    """A day's reward in each independent sample: an episode of the forecast, or the mean over a recorded day's."""
    episodes = FORECAST_EPISODES if replay is None else each * replay.samples(market)
    result = evaluate(policy, market, replay=replay, seeds=episodes, threads=1)
    return 1440 * independent_means(result.per_seed(), result.seeds, result.samples)


def blurred(replay: Replay) -> dict[str, Replay | None]:
    """The recorded days, less one feature after another that the forecast does not have."""
    hourly = replace(replay, minutes=replay.minutes // 60 * 60, step_minutes=60)
    return {
        "the held-out days": replay,
        "those, with each trip at a random time in its hour": hourly,
        "and on a random one of the days": replace(hourly, days=np.random.default_rng(0).permutation(hourly.days)),
        "the forecast": None,
    }


def without_followers(replay: Replay) -> Replay:
    """One trip of each party, as `--merge-companions` leaves them."""
    kept, party_starts = np.zeros(replay.num_trips, bool), dict[tuple[int, ...], float]()
    for at, (minute, ends) in enumerate(zip(1440 * replay.days + replay.minutes, replay.trips.tolist(), strict=True)):
        if minute - party_starts.get(route := tuple(ends), -np.inf) > COMPANION_SECONDS / 60 + 1e-6:
            kept[at], party_starts[route] = True, minute
    return replace(replay, days=replay.days[kept], minutes=replay.minutes[kept], trips=replay.trips[kept])


def companions(city: Market, replay: Replay) -> dict[str, dict[str, Any]]:
    """What merging does to the recorded days, and to days with random times in each hour, which have only strangers."""
    generator, hours = np.random.default_rng(0), replay.minutes // 60 * 60
    random_times = [
        replace(replay, minutes=hours + generator.integers(3_600, size=len(hours)) / 60) for _ in range(BLURS)
    ]
    results = {}
    for name, replays in (("as recorded", [replay]), ("random in each hour", random_times)):
        merged, episodes = list(map(without_followers, replays)), EPISODES_A_SAMPLE // len(replays)
        results[name] = {"merged": replay.num_trips - np.mean([each.num_trips for each in merged])}
        for when, versions in (("before", replays), ("after", merged)):
            rewards = [daily_rewards(POLICIES[0], city, each, episodes) for each in versions]
            results[name][when] = estimate(np.mean(rewards, axis=0))
    return results


def measure(trips: Path, zones: Path) -> dict[str, Any]:
    imported = import_trips(trips, zones=zones, hold_out=HELD_OUT_DAYS)
    city, replay = imported.market, imported.replay
    assert replay is not None
    rewards = {
        (scale, policy, truth is not None): daily_rewards(policy, make_market(city, demand_scale=scale), truth)
        for scale in DEMAND_SCALES
        for policy in POLICIES
        for truth in (None, replay)
    }
    by_hour = np.zeros((replay.num_days, 24), int)
    np.add.at(by_hour, (replay.days, replay.minutes.astype(int) // 60), 1)
    return {
        "files": [trips.name, zones.name],
        "forecast": {
            "days": imported.days,
            "trips_by_hour": (60 * city.rates.sum(axis=1)).tolist(),
            "reward": rewards[1, POLICIES[0], False].mean(),
        },
        "days": [
            {"date": str(day), "trips_by_hour": hours.tolist(), "reward": reward}
            for day, hours, reward in zip(replay.dates, by_hour, rewards[1, POLICIES[0], True], strict=True)
        ],
        "blurred": {name: estimate(daily_rewards(POLICIES[0], city, days)) for name, days in blurred(replay).items()},
        "companions": companions(city, replay),
        "policies": [
            {
                "demand_scale": scale,
                "policy": policy,
                "truth": "held out" if replayed else "forecast",
                "samples": len(values),
                "reward": estimate(values),
                "above_first": estimate(values - rewards[scale, POLICIES[0], replayed]),
            }
            for (scale, policy, replayed), values in rewards.items()
        ],
    }


def tables() -> dict[str, str]:
    results = json.loads(RESULTS.read_text(encoding="utf-8"))
    days = [("the forecast", results["forecast"])]
    days += [(f"{date.fromisoformat(day['date']):%a %d %b}", day) for day in results["days"]]
    day_rows = [
        (
            label,
            *(f"{sum(day['trips_by_hour'][hours]):,.0f}" for hours in (slice(24), *HOURS.values())),
            f"{day['reward']:,.0f}",
        )
        for label, day in days
    ]
    policy_rows = [
        (
            f"× {forecast['demand_scale']}",
            forecast["policy"],
            *(Estimate(*row["reward"]).format(0) for row in (forecast, held_out)),
            *(
                "" if row["policy"] == POLICIES[0] else Estimate(*row["above_first"]).format(1, "+")
                for row in (forecast, held_out)
            ),
        )
        for forecast, held_out in zip(results["policies"][::2], results["policies"][1::2], strict=True)
    ]
    blurred_rows = [(name, Estimate(*reward).format(0)) for name, reward in results["blurred"].items()]
    companion_rows = [
        (name, f"{row['merged']:,.0f}", *(Estimate(*row[when]).format(0) for when in ("before", "after")))
        for name, row in results["companions"].items()
    ]
    header = ("demand", "policy", "on the forecast", "on held-out days", "above BI, forecast", "above BI, held out")
    return {
        "new-york-days": markdown_table(("day", "trips", *HOURS, "BI's reward"), day_rows, 1),
        "new-york-blurred": markdown_table(("travelers from", "BI's reward"), blurred_rows, 1),
        "new-york-companions": markdown_table(
            ("times", "trips merged", "BI's reward before", "and after"), companion_rows, 1
        ),
        "new-york-policies": markdown_table(header, policy_rows),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trips", type=Path, help="a month of the Taxi and Limousine Commission's trips")
    parser.add_argument("zones", type=Path, help="its zones, as a shapefile or a table of centroids")
    write_atomic(RESULTS, json.dumps(measure(**vars(parser.parse_args())), indent=1) + "\n")
