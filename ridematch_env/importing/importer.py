"""The two importers."""

import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ridematch_env._files import errors_about
from ridematch_env.errors import RideMatchError, check_integer, check_number
from ridematch_env.importing.clock import Clock
from ridematch_env.importing.coverage import Coverage, find_coverage
from ridematch_env.importing.gazetteer import read_districts, read_zones
from ridematch_env.importing.headers import TRIP_ALIASES, find_columns, known_headers, missing_columns
from ridematch_env.importing.places import ENDS, NOWHERE, OUTSIDE, Places, Zone, districts_of
from ridematch_env.importing.rates import matchable_share, smoothed
from ridematch_env.importing.tables import RAGGED, open_table
from ridematch_env.market import Market
from ridematch_env.scenarios.rule import MAX_DISTRICTS, DistrictRule, gravity_shares, market_from_districts

_TOO_THIN = 0.05
_SPILL_ROWS = 1_000_000
_REASONS = (
    "more fields than the header",
    "no readable time",
    "no location",
    "same district at both ends",
    "outside the chosen districts",
    "stray date",
)


@dataclass(frozen=True)
class TripImport:
    """A market made from trips, and an account of the rows.

    Attributes:
        dropped: rows by the first reason that applied. With `rows_used`, they add up to `rows_read`.
        days: how many days the rates are averaged over.
        columns: the header that was used for each field.
    """

    market: Market
    rows_read: int
    rows_used: int
    dropped: dict[str, int]
    days: float
    columns: dict[str, str]


def import_trips(
    trips: Any,
    *,
    zones: Any = None,
    name: str | None = None,
    districts: int = 20,
    driver_share: float = 0.5,
    travelers_per_day: float | None = None,
    rule: DistrictRule | None = None,
    smoothing: float = 1.0,
    columns: Mapping[str, str] | None = None,
    zone_columns: Mapping[str, str] | None = None,
    cluster: bool = False,
    day_first: bool | None = None,
    swap_lat_lon: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> TripImport:
    """Estimate a market with hourly demand from trip records. A row is one traveler.

    Arguments are the flags of `ridematch import-trips`, which errors name. docs/importing.md has the method.

    Args:
        trips: a CSV, gzipped CSV or Parquet file, or a Polars or pandas frame.
        zones: a table of zone ids with coordinates, in any of those forms.
        districts: how many of the busiest zones to keep, or how many clusters to make.
        travelers_per_day: scales demand to this total.
        smoothing: from 0, the raw counts, to 1.
        columns: headers for any of time, date, and origin_ or destination_ zone, lat and lon.
        zone_columns: headers for any of id, name, lat and lon.
        cluster: cluster the coordinates even though there are zone ids.
        day_first: whether 01/02/2024 is in February. Needed only when that changes the result.
        swap_lat_lon: True to swap them; False to keep them though they look swapped.
        timezone: converts epoch times, and times with a UTC offset, to this zone's clock.
    """
    districts = check_integer("the number of districts", districts, 2, MAX_DISTRICTS)
    smoothing = check_number("smoothing", smoothing, 0, 1)
    _check_demand(driver_share, travelers_per_day)
    clock, given = Clock(timezone), dict(columns or {})
    with errors_about(zones):
        located = None if zones is None else read_zones(zones, zone_columns or {}, encoding, swap_lat_lon)
    with errors_about(trips), tempfile.TemporaryFile() as spill:
        table = open_table(trips, known_headers(TRIP_ALIASES, given), encoding)
        fields = _choose_fields(table.header, given, located is not None, cluster)
        places = Places("origin_zone" in fields, located, swap_lat_lon)
        dropped, by_time = Counter[str](), np.zeros(1, np.int64)
        # One pass over the file. Each row becomes three numbers on disk, which are read back twice.
        for block in table.blocks(fields):
            dropped[_REASONS[0]] += int(block[RAGGED].sum())
            block = block.filter(~block[RAGGED])
            times = clock.encode(block["time"], block.get_column("date", default=None))
            counted = np.bincount(times + 1, minlength=len(by_time))
            by_time = counted + np.pad(by_time, (0, len(counted) - len(by_time)))
            spill.write(np.column_stack([times, *(places.encode(block, end) for end in ENDS)]).tobytes())
        if not by_time.any():
            raise RideMatchError("every row has more fields than the header" if dropped.total() else "it has no trips")
        by_time = np.roll(by_time, -1)  # so that the number −1 finds its count
        notes = clock.review(by_time)
        coverage = find_coverage(clock, by_time, day_first)
        chosen, counts = _count_trips(spill, coverage, places, districts, dropped)
        if not counts.any():
            raise RideMatchError(f"no trip is left between two districts; dropped: {dict(+dropped)}")
        clock.check_local(chosen[0].point[1])

    if (
        getattr(table, "guessed_code_page", False)
        and located is None
        and not all(zone.name.isascii() for zone in chosen)
    ):
        notes.append("the file is not UTF-8, and was read as Windows-1252; if names look wrong, see --encoding")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    demand = smoothed(counts, smoothing) / (60 * coverage.times_seen[:, None, None])
    return TripImport(
        market=_build(_name(name, trips), chosen, demand, travelers_per_day, driver_share, rule),
        rows_read=int(counts.sum()) + dropped.total(),
        rows_used=int(counts.sum()),
        dropped={reason: dropped[reason] for reason in _REASONS if dropped[reason]},
        days=float(coverage.times_seen.mean()),
        columns={field: table.header[at] for field, at in fields.items()},
    )


def import_districts(
    table: Any,
    *,
    travelers_per_day: float,
    hourly: ArrayLike | None = None,
    name: str | None = None,
    driver_share: float = 0.5,
    rule: DistrictRule | None = None,
    columns: Mapping[str, str] | None = None,
    swap_lat_lon: bool | None = None,
    encoding: str | None = None,
) -> Market:
    """A market from districts with a name, lat, lon and weight. A trip's demand goes as √(weight · weight).

    Args:
        table: a file, a data frame, a dict of columns or a list of rows as dicts.
        hourly: 24 relative levels of demand, from midnight. Constant by default.
        columns: headers for any of name, lat, lon and weight.
    """
    _check_demand(driver_share, travelers_per_day)
    levels = np.array([1.0] if hourly is None else [check_number("hourly", level, 0) for level in np.ravel(hourly)])
    if hourly is not None and (len(levels) != 24 or not levels.any()):
        raise RideMatchError("hourly must be 24 numbers, not all zero")
    with errors_about(table):
        zones, weights = read_districts(table, columns or {}, encoding, swap_lat_lon)
        check_integer("the number of districts", len(zones), 2, MAX_DISTRICTS)
        if np.count_nonzero(weights) < 2:
            raise RideMatchError("at least two districts need a weight above zero")
    demand = levels[:, None, None] * gravity_shares(weights)
    return _build(_name(name, table), zones, demand, travelers_per_day, driver_share, rule)


def _choose_fields(header: list[str], given: Mapping[str, str], has_zones: bool, cluster: bool) -> dict[str, int]:
    """Zone ids if there are any, else coordinates. Stations are too small for districts, so come last."""
    found = find_columns(header, TRIP_ALIASES, given)
    if "time" not in found and "date" not in found:
        raise missing_columns("the start time", "--time", header)
    fields = {"time": found.get("time", found.get("date", 0))}
    if {"time", "date"} <= found.keys():
        fields["date"] = found["date"]
    axes = [f"{end}_{axis}" for end in ENDS for axis in ("lat", "lon")]
    points = {field: found[field] for field in axes} if found.keys() >= set(axes) else {}
    kinds = ("zone", "station") if has_zones or not points else ("zone",)
    kind = next((kind for kind in kinds if all(f"{end}_{kind}" in found for end in ENDS)), None)
    if points and not has_zones and (cluster or kind is None):
        return fields | points
    if cluster:
        raise RideMatchError("--cluster needs the file's own coordinates at both ends, and no --zones")
    if kind is None:
        flags = "--origin-zone and --destination-zone, or with --origin-lat, --origin-lon and the destination's"
        raise missing_columns("zone ids at both ends" if has_zones else "where trips start and end", flags, header)
    if not points and not has_zones:
        raise RideMatchError("the trips have zone ids but no coordinates; give a table of the zones with --zones")
    return fields | {f"{end}_zone": found[f"{end}_{kind}"] for end in ENDS} | ({} if has_zones else points)


def _count_trips(
    spill: IO[bytes], coverage: Coverage, places: Places, limit: int, dropped: Counter[str]
) -> tuple[list[Zone], np.ndarray]:
    """The busiest districts, and the (24, D, D) trips between them. The other rows are added to `dropped`."""
    codes, targets, zones = places.locate(limit)

    def read_back() -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        spill.seek(0)
        while raw := spill.read(_SPILL_ROWS * 3 * 8):
            rows = np.frombuffer(raw, np.int64).reshape(-1, 3).T
            ends = np.where(rows[1:] < 0, NOWHERE, targets[np.searchsorted(codes, rows[1:])])
            nowhere, same = (ends == NOWHERE).any(axis=0), (ends[0] == ends[1]) & (ends[0] != OUTSIDE)
            yield rows[0], ends, [coverage.unreadable[rows[0]], nowhere, same]

    business = np.zeros(len(zones), np.int64)
    for times, ends, faults in read_back():
        usable = ends[:, ~np.any([*faults, coverage.stray[times], (ends == OUTSIDE).any(axis=0)], axis=0)]
        business += np.bincount(usable.ravel(), minlength=len(zones))
    kept = np.sort(np.argsort(-business, kind="stable")[: min(limit, np.count_nonzero(business))])
    district_of = np.full(len(zones) + 2, -1)  # the last two entries serve OUTSIDE and NOWHERE
    district_of[kept] = np.arange(len(kept))

    counts = np.zeros((24, len(kept), len(kept)), np.int64)
    for times, ends, faults in read_back():
        ends, used = district_of[ends], np.ones(len(times), bool)
        for reason, fault in zip(_REASONS[1:], [*faults, (ends < 0).any(axis=0), coverage.stray[times]], strict=True):
            dropped[reason] += int((used & fault).sum())
            used &= ~fault
        np.add.at(counts, (coverage.hour_of_day[times[used]], *ends[:, used]), 1)
    return [zones[position] for position in kept], counts


def _check_demand(driver_share: float, travelers_per_day: float | None) -> None:
    if not 0 < check_number("driver_share", driver_share) < 1:
        raise RideMatchError(f"driver_share must be between 0 and 1, not {driver_share:g}")
    if travelers_per_day is not None:
        check_number("travelers_per_day", travelers_per_day, 0, above=True)


def _build(
    name: str,
    zones: list[Zone],
    demand: np.ndarray,
    total: float | None,
    driver_share: float,
    rule: DistrictRule | None,
) -> Market:
    daily = 1440 * demand.sum(axis=(1, 2)).mean()
    market = market_from_districts(
        name,
        districts_of(zones),
        demand * (total / daily if total else 1),
        rule=rule,
        driver_share=driver_share,
        period_minutes=60 if len(demand) > 1 else None,
    )
    if (share := matchable_share(market)) < _TOO_THIN:
        warnings.warn(
            f"demand is too thin to match many: at {total or daily:,.0f} travelers a day, at most about "
            f"{share:.2%} could be matched. A sample says little about volume; set it with --travelers-per-day",
            stacklevel=3,
        )
    return market


def _name(name: str | None, source: Any) -> str:
    return name or (Path(source).name.split(".")[0] if isinstance(source, str | os.PathLike) else "") or "City"
