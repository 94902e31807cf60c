"""The largest city that the district rule allows, for timing the bound. It uses only the first release's interface."""

import numpy as np

from ridematch_env import Market, make_market
from ridematch_env.scenarios import Districts, gravity_shares, market_from_districts


def dense_city(hours: slice | list[int] = slice(None)) -> Market:
    """60 districts in a long spiral patch, busiest in the middle, with Melbourne's travelers in each of `hours`."""
    order = np.arange(60)
    radius, angle = np.sqrt(order + 0.5), order * np.pi * (3 - np.sqrt(5))
    kilometres = np.round(np.column_stack([radius * np.cos(angle), 2.95 * radius * np.sin(angle)]), 3)
    per_minute = make_market("melbourne").rates.sum(axis=1)[hours]
    return market_from_districts(
        "Dense",
        Districts(tuple(f"D{number}" for number in order), kilometres, geographic=False),
        per_minute[:, None, None] * gravity_shares(1 / (1 + order)),
        period_minutes=60,
    )
