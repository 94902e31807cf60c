"""From the ends of trips to districts: by zone id, or by clustering."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ridematch_env.districts import Districts
from ridematch_env.errors import RideMatchError
from ridematch_env.importing.places.clusters import OUTSIDE, centre, cluster
from ridematch_env.importing.places.coordinates import UNIT_ADVICE, Space, Zone, median_point
from ridematch_env.importing.places.zone_lookup import ZoneLookup, find_twins
from ridematch_env.importing.reading.base import Table
from ridematch_env.importing.reading.cell_values import Codebook, listed, zone_label

ENDS = ("origin", "destination")
NOWHERE = -1

_CELL = 1_000  # steps: about 100 m
_MOST_CELLS = 2_000_000  # from the origin, along one axis
_MOST_WEIGHT = 10_000  # of one row in a sum of coordinates, which must fit 64 bits
_MAX_ZONES = 200_000


@dataclass(frozen=True)
class Located:
    """Where the sorted `codes` of trip ends lie.

    Attributes:
        targets: each code's position among the `candidates` for districts, or NOWHERE, or OUTSIDE.
        zones: each code's zone, before any clustering; None if the codes are cells of the map.
    """

    codes: np.ndarray
    targets: np.ndarray
    candidates: list[Zone]
    zones: np.ndarray | None = None

    def districts_of(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (2, rows) targets of coded rows; whether an end has no location; and whether both have the same."""
        coded = np.array([block[end] for end in ENDS])
        positions = self.codes.searchsorted(coded) if self.zones is None else coded
        ends = np.where(coded < 0, NOWHERE, self.targets[positions])
        return ends, (ends == NOWHERE).any(axis=0), (ends[0] == ends[1]) & (ends[0] != OUTSIDE)

    def zones_of(self, block: np.ndarray) -> list[np.ndarray]:
        return [] if self.zones is None else [np.append(self.zones, NOWHERE)[block[end]] for end in ENDS]


class Places:
    """Numbers each trip end, as a zone or as a small cell of the map, and gathers where those lie.

    Args:
        by_zone: use zone ids, and not coordinates alone.
        zones: the zone table, in place of the file's own coordinates.

    Attributes:
        unknown: after `locate`, the ids that `zones` lacks, the most used first.
        twins: after `locate`, each spelling that was taken for another, with that one.
    """

    def __init__(self, by_zone: bool, zones: ZoneLookup | None, space: Space) -> None:
        self.by_zone, self._zones, self._space = by_zone, zones, space
        # Coordinates add up as whole steps of about 10 cm, so the order of rows changes nothing.
        self._steps = 10_000 if space.planar else 1_000_000
        self._codebook, self._uses = Codebook(), np.zeros(0, np.int64)
        self._cells = pl.DataFrame(schema=dict.fromkeys(("end", "code", "cell", "count", "lat", "lon"), pl.Int64))
        self.unknown: list[str] = []
        self.twins: list[tuple[str, str]] = []

    def encode(self, block: pl.DataFrame, end: str, trips: np.ndarray, table: Table) -> np.ndarray:
        """int64 codes of one end of a block's rows, which stand for that many `trips`; −1 where there is none."""
        weights = np.clip(np.nan_to_num(trips), 1, _MOST_WEIGHT).astype(np.int64)
        codes = self._encode_ids(block[f"{end}_zone"], end, weights) if self.by_zone else None
        if codes is not None and self._zones is not None:
            return codes
        points = self._space.declared(table.crs).points(block[f"{end}_lat"], block[f"{end}_lon"], table.separator)
        located = ~np.isnan(points[:, 0])
        lat, lon = np.rint(points[located].T * self._steps).astype(np.int64)
        cells, weights = np.full(len(points), NOWHERE), weights[located]
        cells[located] = (lat // _CELL + _MOST_CELLS) * 2 * _MOST_CELLS + lon // _CELL + _MOST_CELLS
        codes = cells if codes is None else codes
        sums = {"count": weights, "lat": lat * weights, "lon": lon * weights}
        seen = pl.DataFrame({"end": np.full(len(lat), ENDS.index(end)), "code": codes[located], "cell": cells[located]})
        self._cells = pl.concat([self._cells, seen.hstack(pl.DataFrame(sums))]).group_by("end", "code", "cell").sum()
        return codes

    def locate(self, count: int, merge_zones: bool) -> Located:
        if self._zones is None:
            self._check_coordinates()
        if not self.by_zone:
            cells = self._cells.group_by("cell").sum().sort("cell")
            return Located(cells["cell"].to_numpy(), *cluster(*self._points_of(cells), count, self._space))
        in_zone, zones = self._locate_zones()
        targets = in_zone
        if merge_zones:
            uses = np.bincount(in_zone[in_zone >= 0], self._uses[in_zone >= 0])
            clusters, zones = cluster(np.array([zone.point for zone in zones]), uses, count, self._space)
            targets = np.where(in_zone >= 0, clusters[in_zone], NOWHERE)
        return Located(np.arange(len(targets)), targets, zones, in_zone)

    def _encode_ids(self, ids: pl.Series, end: str, weights: np.ndarray) -> np.ndarray:
        codes, known = self._codebook.encode(ids.cast(pl.String)).astype(np.int64), len(self._codebook.numbers)
        if known > _MAX_ZONES:
            raise RideMatchError(
                f"over {_MAX_ZONES:,} distinct zone ids, the limit; is --{end}-zone the right column? See --cluster"
            )
        uses = np.bincount(codes + 1, weights, known + 1)[1:].astype(np.int64)
        self._uses = uses + np.pad(self._uses, (0, known - len(self._uses)))
        return codes

    def _check_coordinates(self) -> None:
        centres = []
        for end, name in enumerate(ENDS):
            cells = self._cells.filter(pl.col("end") == end)
            if cells.is_empty():
                advice = "" if self._space.stated else f", in degrees; {UNIT_ADVICE}"
                raise RideMatchError(f"no row has readable {name} coordinates{advice}; see --{name}-lat")
            centres.append(median_point(*self._points_of(cells)))
        mirrored = np.abs(centres[0] - centres[1][::-1]).max() < 1 < np.abs(centres[0] - centres[1]).max()
        if mirrored and not self._space.planar:
            raise RideMatchError(
                "latitude and longitude look swapped at one end of the trips; name the columns with "
                "--origin-lat, --origin-lon, --destination-lat and --destination-lon"
            )
        self._space.check_axes(centres[0])

    def _locate_zones(self) -> tuple[np.ndarray, list[Zone]]:
        """Each code's position among the zones, or NOWHERE, and those zones."""
        labels = [zone_label(value) for value in self._codebook.numbers]
        by_use = sorted(range(len(labels)), key=lambda code: (-self._uses[code], labels[code] or ""))
        if self._zones is None:
            keys = [label and label.casefold() for label in labels]
            names = {label.casefold(): label for label in sorted(filter(None, labels), reverse=True)}
            cells = self._cells.filter(pl.col("code") >= 0)
            cells = cells.with_columns(key=pl.Series(keys, dtype=pl.String).gather(cells["code"])).drop_nulls()
            zones: Mapping[str, Zone] = {
                key: Zone(names[key], centre(*self._points_of(part), self._space))
                for (key,), part in cells.group_by("key")
            }
        else:
            zones = self._zones.zones
        keys = list(map((self._zones or ZoneLookup(zones)).find, labels))
        if self._zones:
            self.unknown = list({label: None for code in by_use if (label := labels[code]) and not keys[code]})
        twins = find_twins(zones, {key: None for code in by_use if (key := keys[code])}, self._space)
        self.twins = [(zones[key].name, zones[first].name) for key, first in twins.items()]
        keys = [key and twins.get(key, key) for key in keys]
        located = sorted({*filter(None, keys)}, key=_numbers_first)
        if not located:
            theirs = f"; the zone table's are such as {listed(list(zones)[:3])}" if self._zones else ""
            raise RideMatchError(
                f"none of the trips' zone ids, such as {listed(labels[:3])}, has a location{theirs}. "
                "Check --zones and --zone-id"
            )
        positions = {key: position for position, key in enumerate(located)}
        return np.array([positions.get(key or "", NOWHERE) for key in keys]), [zones[key] for key in located]

    def _points_of(self, cells: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        cells = cells.group_by("cell").agg(pl.col("count", "lat", "lon").sum()).sort("cell")
        weights = cells["count"].to_numpy()
        return cells.select("lat", "lon").to_numpy() / weights[:, None] / self._steps, weights


def _numbers_first(key: str) -> tuple[float, str]:
    """Sorts 9 before 10, and both before any name."""
    return (len(key) if key.isdigit() else np.inf), key


def districts_of(zones: list[Zone], space: Space) -> Districts:
    """Coordinates are kept to six decimals, and a repeated name gets a number."""
    names = [zone.name for zone in zones]
    names = [
        name if names.count(name) == 1 else f"{name} ({names[: at + 1].count(name)})" for at, name in enumerate(names)
    ]
    points = np.round([zone.point for zone in zones], 6)
    return Districts(tuple(names), points[:, ::-1] if space.planar else points, geographic=not space.planar)
