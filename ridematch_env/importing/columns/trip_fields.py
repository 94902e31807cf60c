"""Which of a trip table's columns to read."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ridematch_env.importing.columns.by_content import Contents, Guess, first_rows, share_known
from ridematch_env.importing.columns.by_header import (
    TRIP_ALIASES,
    Given,
    about_guess,
    as_flags,
    find_columns,
    missing_columns,
    paired_columns,
)
from ridematch_env.importing.columns.placing import agree, fullest_column, is_placed, points_of
from ridematch_env.importing.columns.zone_tables import ZoneTable
from ridematch_env.importing.places.coordinates import Space
from ridematch_env.importing.places.trip_ends import ENDS
from ridematch_env.importing.places.zone_lookup import ZoneLookup
from ridematch_env.importing.reading.base import Table, WrongTable
from ridematch_env.importing.reading.cell_values import is_total, shortened, simplified

ZONE_FIELDS = tuple(f"{end}_zone" for end in ENDS)
FINE = "fine_"  # before the name of a field that is read only to tell routes apart

_STATIONS = tuple(f"{end}_station" for end in ENDS)
_DEGREES = tuple(f"{end}_{axis}" for end in ENDS for axis in ("lat", "lon"))


@dataclass
class Request:
    """What the user has said that bears on the columns. `command` is how theirs begins, if they gave files.

    The first table whose trips have a place settles which column of `zones` holds the ids, for all that follow.
    """

    given: Given
    zones: ZoneTable | None
    cluster: bool
    space: Space
    command: str | None
    zones_settled: bool = False


@dataclass(frozen=True)
class _Reading:
    """One way to read a table. `points` has where `zones` puts its first trips' ends, as (2, rows, 2)."""

    zones: ZoneTable | None
    found: dict[str, int]
    guess: Guess
    ends: dict[str, int]
    points: np.ndarray

    @property
    def placed(self) -> float:
        """The share of those trips that have both ends."""
        return float(is_placed(self.points).all(axis=0).mean()) if self.points.size else 0.0


def choose_fields(table: Table, request: Request, notes: list[str], by_content: bool) -> dict[str, int]:
    """The position of each field that the import reads. With `by_content`, values stand in for unknown headers."""
    reading = _best_reading(table, request, by_content)
    found, guess, ends = reading.found, reading.guess, reading.ends
    if reading.zones and reading.zones.doubt:
        raise WrongTable(reading.zones.doubt)
    times: dict[str, int] = {field: found[field] for field in ("time", "date", "count") if field in found}
    if "time" not in times and "date" in times:
        times = {"time": times.pop("date")} | times
    if not times or not _can_locate(ends, request):
        raise _missing(table, bool(times), ends, guess, request)
    if guess.sure:
        notes.append(about_guess(guess.sure, table))
        if "count" in guess.likely:
            header = shortened(table.header[guess.likely["count"]])
            notes.append(f"each row was taken as one trip; if {header} counts trips, give --count")
    if reading.placed:
        request.zones, request.zones_settled = reading.zones, True
    return times | ends | _finer_places(table, found, ends, request)


def _best_reading(table: Table, request: Request, by_content: bool) -> _Reading:
    """By the zone table's usual column of ids, unless another places more trips.

    Numbers may fit by chance. So ids that place most trips give way only to a column that agrees with them.
    """
    by_header = find_columns(table, TRIP_ALIASES, request.given)
    if request.zones is None:
        return _reading(table, by_header, {}, request, by_content)
    rows = first_rows(table, [*by_header.values(), *(at for pair in paired_columns(table) for at in pair)])
    usual = _reading(table, by_header, rows, request, by_content)
    to_beat = 0 if request.zones.doubt else usual.placed
    if request.zones_settled or to_beat == 1:
        return usual
    better = []
    for zones in request.zones.by_other_ids(rows.values()):
        other = _reading(table, by_header, rows, replace(request, zones=zones), by_content)
        if other.placed > to_beat and (to_beat < 0.5 or agree(usual.points, other.points)):
            better.append(other)
    best = max(better, key=lambda each: each.placed, default=usual)
    if any(each is not best and each.placed == best.placed and not agree(each.points, best.points) for each in better):
        raise WrongTable("several columns of the zone table fit the trips' ids; name the right one with --zone-id")
    return best


def _reading(
    table: Table, by_header: dict[str, int], rows: dict[int, pl.Series], request: Request, by_content: bool
) -> _Reading:
    untimed = not by_header.keys() & {"time", "count"} and "time" not in request.given
    guess = Guess()
    if by_content or (untimed and "date" in by_header):
        guess = _guess(table, by_header, request, untimed, by_content)
    found = by_header | guess.sure
    ends, points = _choose_ends(table, found, request), np.empty((2, 0, 2))
    if request.zones and ends and rows.keys() >= set(ends.values()):
        lookup = request.zones.lookup
        if not any(map(request.given.get, ZONE_FIELDS)):
            ends = _better_known(table, rows, ends, lookup)
            free = {at: column for at, column in rows.items() if at not in ends.values()}
            fullest = {field: fullest_column(at, free | {at: rows[at]}, lookup) for field, at in ends.items()}
            guess.sure |= {field: at for field, at in fullest.items() if field in guess.sure or at != ends[field]}
            ends = fullest
        points = np.array([points_of(rows[ends[field]], lookup) for field in ZONE_FIELDS])
    return _Reading(request.zones, found, guess, ends, points)


def _guess(table: Table, found: dict[str, int], request: Request, untimed: bool, ends_too: bool) -> Guess:
    ends = _choose_ends(table, found, request)
    free = _DEGREES if ends else _DEGREES + _STATIONS  # a lone station's other end may have an unknown header
    contents = Contents(table, (at for field, at in found.items() if field not in free))
    if untimed:
        contents.find_time(found.get("date"))
    if ends_too and not _can_locate(ends, request):
        if request.zones:
            contents.find_zones(request.zones.lookup, {field: found[field] for field in ZONE_FIELDS if field in found})
        else:
            contents.find_points(tuple(f"{end}_" for end in ENDS))
            if not ends and "origin_lat" not in contents.guess.sure | contents.guess.likely:
                contents.suggest_ids()
    named = found | contents.guess.sure | contents.guess.likely
    coarse = contents.in_quarter_hours(named["time"]) if "time" in named else "date" not in named
    if coarse and "count" not in {*named, *request.given} and named.keys() & {"origin_zone", "origin_station"}:
        contents.suggest_number("count")
    return contents.guess


def _missing(table: Table, timed: bool, ends: dict[str, int], guess: Guess, request: Request) -> WrongTable:
    """One error for all that is missing, with a command to try."""
    missing, columns = {}, dict[str, int | None](guess.sure | guess.likely)
    if not timed and "count" in columns and "time" not in columns:
        plainly_counts = is_total(table.header[guess.likely["count"]])
        flags = "--count" if plainly_counts else "--count, or the start time with --time"
        missing["which column counts the trips"] = flags
    elif not timed:
        missing["the start time"] = "--time, or trip counts with --count"
        if table.headerless:
            missing["the start time"] += ". A square matrix needs its zone ids along the top and down the side"
        columns.setdefault("time", None)
    by_zone = bool(request.zones or ends or columns.keys() & set(ZONE_FIELDS))
    if request.zones and not ends:
        missing["zone ids at both ends"] = "--origin-zone and --destination-zone"
    elif not by_zone:
        missing["where trips start and end"] = "--origin-zone or --origin-lat, and so on"
    elif not _can_locate(ends, request):
        missing["where the trips' zones lie, as they have ids but no coordinates"] = "--zones, a table of them"
    if not ends:
        wanted = [field for field in (ZONE_FIELDS if by_zone else _DEGREES) if field not in request.given]
        columns |= {field: None for field in wanted if field not in columns}
    if len(table.header) < 3:
        return missing_columns(missing, table)
    lacks_zones = by_zone and not request.zones and not _can_locate(ends, request)
    if request.command is None:
        named = {field: "COLUMN" if at is None else table.header[at][:40] for field, at in columns.items()}
        attempt = f"columns={dict(request.given) | named}" + (", zones=ZONES" if lacks_zones else "")
    else:
        words = [request.command, "--zones ZONES" if lacks_zones else "", as_flags(columns, table), "--out city.json"]
        attempt = " ".join(filter(None, words))
    return missing_columns(missing, table, f". Check the columns, and try:\n  {attempt}")


def _can_locate(ends: dict[str, int], request: Request) -> bool:
    return bool(ends) and (request.zones is not None or ends.keys() != set(ZONE_FIELDS))


def _choose_ends(table: Table, found: dict[str, int], request: Request) -> dict[str, int]:
    """Zone ids if there are any, else coordinates. Stations and nodes are too small for districts, so come last."""
    points, has_zones = _choose_points(found, request.given, request.space), request.zones is not None
    plain = [simplified(name) for name in table.header]
    if has_zones and {"start", "end"} <= set(plain):  # a last resort, since these are often times
        pair = {"origin_station": plain.index("start"), "destination_station": plain.index("end")}
        found = found if found.get("time") in pair.values() else pair | found
    kinds = ("zone", "station") if has_zones or not points else ("zone",)
    kind = next((kind for kind in kinds if all(f"{end}_{kind}" in found for end in ENDS)), None)
    if points and not has_zones and (request.cluster or kind is None):
        return points
    return {f"{end}_zone": found[f"{end}_{kind}"] for end in ENDS} | ({} if has_zones else points) if kind else {}


def _better_known(table: Table, rows: dict[int, pl.Series], ends: dict[str, int], zones: ZoneLookup) -> dict[str, int]:
    """Of the pairs whose headers name a trip's ends, the one that the zone table knows best. A tie keeps `ends`."""
    chosen = (ends["origin_zone"], ends["destination_zone"])
    filled = [rows[at].drop_nulls() for at in chosen if rows[at].count()]
    if rows[chosen[0]].count() and all(share_known(column, zones) == 1 for column in filled):
        return ends
    pairs = [chosen, *(pair for pair in paired_columns(table) if rows.keys() >= set(pair))]
    best = max(pairs, key=lambda pair: sum(share_known(rows[at], zones) for at in pair))
    return dict(zip(ZONE_FIELDS, best, strict=True))


def _finer_places(table: Table, found: dict[str, int], ends: dict[str, int], request: Request) -> dict[str, int]:
    """Stations and points that districts are not made from, but that tell companions from strangers."""
    finer = {} if request.zones is None else _choose_points(found, request.given, request.space)
    finer.pop("polyline", None)
    for end in ENDS:
        for at in (found.get(f"{end}_station"), ends.get(f"{end}_zone"), found.get(f"{end}_zone")):
            if at is not None and re.search("station|esta[cz]|stazion", simplified(table.header[at])):
                finer.setdefault(f"{end}_station", at)
    return {FINE + field: at for field, at in finer.items()}


def _choose_points(found: dict[str, int], given: Given, space: Space) -> dict[str, int]:
    """The user's choice, else x and y if they were given a unit, else lat and lon, else a polyline."""
    forms = [[f"{end}_{axis}" for end in ENDS for axis in axes] for axes in (("lat", "lon"), ("x", "y"))]
    if space.projected:
        forms.reverse()
    complete = [form for form in (*forms, ["polyline"]) if found.keys() >= set(form)]
    return {field: found[field] for field in max(complete, key=lambda form: any(map(given.get, form)), default=[])}
