"""From the ends of trips to districts: by zone id, or by clustering coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ridematch_env.districts import EARTH_RADIUS_KM, Districts
from ridematch_env.errors import RideMatchError
from ridematch_env.importing.cells import Codebook, check_axes, coordinates, zone_label

ENDS = ("origin", "destination")
NOWHERE, OUTSIDE = -1, -2

_MICRO = 1_000_000  # coordinates add up as whole micro-degrees, so the order of rows changes nothing
_CELL = 1_000  # micro-degrees: about 100 m
_FAR_KM = 30.0
_MAX_ITERATIONS = 100
_MAX_ZONES = 200_000


@dataclass(frozen=True)
class Zone:
    name: str
    point: np.ndarray


class Places:
    """Numbers each trip end, as a zone or as a small cell of the map, and gathers where those lie.

    Args:
        by_zone: use zone ids, and not coordinates alone.
        zones: locations by zone id in lower case, in place of the file's own coordinates.
    """

    def __init__(self, by_zone: bool, zones: Mapping[str, Zone] | None, swap: bool | None) -> None:
        self._by_zone, self._zones, self._swap = by_zone, zones, swap
        self._codebook = Codebook()
        self._cells = pl.DataFrame(schema=dict.fromkeys(("end", "code", "cell", "count", "lat", "lon"), pl.Int64))

    def encode(self, block: pl.DataFrame, end: str) -> np.ndarray:
        """int64 codes of one end of a block's trips; −1 where there is none."""
        codes = self._codebook.encode(block[f"{end}_zone"].cast(pl.String)).astype(np.int64) if self._by_zone else None
        if len(self._codebook.numbers) > _MAX_ZONES:
            raise RideMatchError(f"over {_MAX_ZONES:,} distinct zone ids, the limit; is --{end}-zone the right column?")
        if codes is not None and self._zones is not None:
            return codes
        points = coordinates(block[f"{end}_lat"], block[f"{end}_lon"], self._swap)
        located = ~np.isnan(points[:, 0])
        lat, lon = np.rint(points[located].T * _MICRO).astype(np.int64)
        cells = np.full(len(points), NOWHERE)
        cells[located] = (lat // _CELL + 200_000) * 400_000 + lon // _CELL + 200_000
        codes = cells if codes is None else codes
        seen = pl.DataFrame({"code": codes[located], "cell": cells[located], "lat": lat, "lon": lon})
        seen = seen.with_columns(end=pl.lit(ENDS.index(end), pl.Int64), count=pl.lit(1, pl.Int64))
        self._cells = pl.concat([self._cells, seen.select(self._cells.columns)]).group_by("end", "code", "cell").sum()
        return codes

    def locate(self, count: int) -> tuple[np.ndarray, np.ndarray, list[Zone]]:
        """Sorted codes, the position of each among the candidate districts (or NOWHERE, OUTSIDE), and those."""
        if self._zones is None:
            self._check_coordinates()
        return self._locate_zones() if self._by_zone else self._cluster(count)

    def _check_coordinates(self) -> None:
        centres = []
        for end, name in enumerate(ENDS):
            cells = self._cells.filter(pl.col("end") == end)
            if cells.is_empty():
                raise RideMatchError(f"no row has readable {name} coordinates, in degrees; see --{name}-lat")
            centres.append(_median(*_points_of(cells)))
        if np.abs(centres[0] - centres[1][::-1]).max() < 1 < np.abs(centres[0] - centres[1]).max():
            raise RideMatchError(
                "latitude and longitude look swapped at one end of the trips; name the columns with "
                "--origin-lat, --origin-lon, --destination-lat and --destination-lon"
            )
        check_axes(centres[0], self._swap)

    def _locate_zones(self) -> tuple[np.ndarray, np.ndarray, list[Zone]]:
        labels = [zone_label(value) for value in self._codebook.numbers]
        keys = [label and label.casefold() for label in labels]
        zones = self._zones
        if zones is None:
            names = {label.casefold(): label for label in sorted(filter(None, labels), reverse=True)}
            cells = self._cells.filter(pl.col("code") >= 0)
            cells = cells.with_columns(key=pl.Series(keys, dtype=pl.String).gather(cells["code"])).drop_nulls()
            zones = {key: Zone(names[key], _centre(*_points_of(part))) for (key,), part in cells.group_by("key")}
        located = sorted(zones.keys() & set(keys), key=lambda key: (not key.isdigit(), key.isdigit() * len(key), key))
        if not located:
            raise RideMatchError(f"none of the trips' zone ids, such as {labels[:3]}, has a location; check --zones")
        positions = {key: position for position, key in enumerate(located)}
        targets = np.array([positions.get(key or "", NOWHERE) for key in keys])
        return np.arange(len(keys)), targets, [zones[key] for key in located]

    def _cluster(self, count: int) -> tuple[np.ndarray, np.ndarray, list[Zone]]:
        cells = self._cells.group_by("cell").sum().sort("cell")
        points, weights = _points_of(cells)
        plane = _kilometres(points, _median(points, weights))
        near = _not_far(plane, weights)
        targets = np.full(len(points), OUTSIDE)
        targets[near] = clusters = _k_means(plane[near], weights[near], count)
        totals = np.bincount(clusters, weights[near])
        by_size = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
        zones = [
            Zone(f"D{rank + 1}", np.average(points[targets == cluster], axis=0, weights=weights[targets == cluster]))
            for rank, cluster in enumerate(by_size)
        ]
        ranks = np.zeros(len(totals), int)
        ranks[by_size] = np.arange(len(by_size))
        targets[near] = ranks[clusters]
        return cells["cell"].to_numpy(), targets, zones


def districts_of(zones: list[Zone]) -> Districts:
    """Coordinates are kept to six decimals, and a repeated name gets a number."""
    names = [zone.name for zone in zones]
    names = [
        name if names.count(name) == 1 else f"{name} ({names[: at + 1].count(name)})" for at, name in enumerate(names)
    ]
    return Districts(tuple(names), np.round([zone.point for zone in zones], 6))


def _points_of(cells: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    cells = cells.group_by("cell").agg(pl.col("count", "lat", "lon").sum()).sort("cell")
    weights = cells["count"].to_numpy()
    return cells.select("lat", "lon").to_numpy() / weights[:, None] / _MICRO, weights


def _median(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")


def _kilometres(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.radians(points - origin) * [1, np.cos(np.radians(origin[0]))] * EARTH_RADIUS_KM


def _not_far(plane: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """False for stray fixes: beyond 30 km of the median point, and three times the distance that holds 90%."""
    distances = np.linalg.norm(plane, axis=1)
    return distances <= max(_FAR_KM, 3 * np.quantile(distances, 0.9, weights=weights, method="inverted_cdf"))


def _centre(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    near = _not_far(_kilometres(points, _median(points, weights)), weights)
    return np.average(points[near], axis=0, weights=weights[near])


def _k_means(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each point's cluster, by weighted Lloyd iterations from a seeded, greedy k-means++ start."""
    from scipy.cluster.vq import vq

    if len(points) <= count:
        return np.arange(len(points))
    generator, centres = np.random.default_rng(0), points[[weights.argmax()]]
    squared = ((points - centres[0]) ** 2).sum(axis=1)
    while len(centres) < count:
        trials = points[generator.choice(len(points), 8, p=weights * squared / (weights @ squared))]
        outcomes = [np.minimum(squared, ((points - trial) ** 2).sum(axis=1)) for trial in trials]
        best = int(np.argmin([weights @ outcome for outcome in outcomes]))
        centres, squared = np.vstack([centres, trials[best]]), outcomes[best]
    clusters = np.full(len(points), -1)
    for _ in range(_MAX_ITERATIONS):
        before, clusters = clusters, vq(points, centres)[0]
        if np.array_equal(before, clusters):
            break
        totals = np.bincount(clusters, weights, count)[:, None]
        sums = np.column_stack([np.bincount(clusters, weights * axis, count) for axis in points.T])
        centres = np.where(totals > 0, sums / np.maximum(totals, 1), centres)
    return clusters
