"""How well a choice of columns puts a table's first trips on the map. Each end is a point, or NaN if it has none."""

import numpy as np
import polars as pl

from ridematch_env.importing.places.zone_lookup import ZoneLookup

_AGREED = 0.98  # high, since the other end agrees too on round trips
_FIRST_LOOK_ROWS = 200
_NO_POINT = (np.nan, np.nan)


def points_of(labels: pl.Series, zones: ZoneLookup) -> np.ndarray:
    """(rows, 2)."""
    keys = {label: zones.find(label) for label in labels.unique()}
    points = {label: zones.zones[key].point if key else _NO_POINT for label, key in keys.items()}
    return np.array([points[label] for label in labels]).reshape(-1, 2)


def is_placed(points: np.ndarray) -> np.ndarray:
    return ~np.isnan(points[..., 0])


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two readings of the same ends nearly always give the same point, where both give one."""
    both = is_placed(first) & is_placed(second)
    same = (first[both] == second[both]).all(axis=1)
    return len(np.unique(first[both], axis=0)) > 1 and same.mean() >= _AGREED


def fullest_column(chosen: int, columns: dict[int, pl.Series], zones: ZoneLookup) -> int:
    """Of the columns that name the same places as `chosen`, as ids do beside names, the one that places the most."""
    placed = is_placed(points := points_of(columns[chosen], zones))
    if placed.sum() == columns[chosen].count():
        return chosen
    rows = np.flatnonzero(placed)[:_FIRST_LOOK_ROWS]
    twins = [at for at, column in columns.items() if agree(points[rows], points_of(column.gather(rows), zones))]
    return max([chosen, *twins], key=lambda at: is_placed(points_of(columns[at], zones)).sum())
