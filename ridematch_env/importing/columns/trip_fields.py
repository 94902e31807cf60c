"""Which of a trip table's columns to read."""

import re
from dataclasses import dataclass

from ridematch_env.importing.columns.by_content import Contents, Guess, share_known
from ridematch_env.importing.columns.by_header import (
    TRIP_ALIASES,
    Given,
    as_flags,
    find_columns,
    missing_columns,
    paired_columns,
)
from ridematch_env.importing.places.coordinates import Space
from ridematch_env.importing.places.trip_ends import ENDS
from ridematch_env.importing.places.zone_lookup import ZoneLookup
from ridematch_env.importing.reading.base import Table, WrongTable
from ridematch_env.importing.reading.cell_values import shortened, simplified

ZONE_FIELDS = tuple(f"{end}_zone" for end in ENDS)
FINE = "fine_"  # before the name of a field that is read only to tell routes apart

_DEGREES = tuple(f"{end}_{axis}" for end in ENDS for axis in ("lat", "lon"))


@dataclass(frozen=True)
class Request:
    """What the user has said that bears on the columns. `command` is how theirs begins, if they gave files."""

    given: Given
    zones: ZoneLookup | None
    cluster: bool
    space: Space
    command: str | None


def choose_fields(table: Table, request: Request, notes: list[str], by_content: bool) -> dict[str, int]:
    """The position of each field that the import reads. With `by_content`, values stand in for unknown headers."""
    found, guess = find_columns(table, TRIP_ALIASES, request.given), Guess()
    untimed = not found.keys() & {"time", "count"} and "time" not in request.given
    if by_content or (untimed and "date" in found):
        guess = _guess(table, found, request, untimed, by_content)
        found |= guess.sure
    times: dict[str, int] = {field: found[field] for field in ("time", "date", "count") if field in found}
    if "time" not in times and "date" in times:
        times = {"time": times.pop("date")} | times
    ends = _choose_ends(table, found, request)
    if not times or not _can_locate(ends, request):
        raise _missing(table, bool(times), ends, guess, request)
    if guess.sure:
        flags = as_flags(guess.sure, table)
        notes.append(f"some columns were chosen by what they hold: {flags}. Give these flags to confirm, or others")
        if "count" in guess.likely:
            header = shortened(table.header[guess.likely["count"]])
            notes.append(f"each row was taken as one trip; if {header} counts trips, give --count")
    if request.zones and not any(map(request.given.get, ZONE_FIELDS)):
        ends = _better_known(table, ends, request.zones)
    return times | ends | _finer_places(table, found, ends, request)


def _guess(table: Table, found: dict[str, int], request: Request, untimed: bool, ends_too: bool) -> Guess:
    contents = Contents(table, (at for field, at in found.items() if field not in _DEGREES))
    if untimed:
        contents.find_time(found.get("date"))
    if ends_too and not _can_locate(ends := _choose_ends(table, found, request), request):
        if request.zones:
            contents.find_zones(request.zones, {field: found[field] for field in ZONE_FIELDS if field in found})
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
    if not timed:
        advice = ". A square matrix needs its zone ids along the top and down the side" * table.headerless
        missing["the start time"] = f"--time, or trip counts with --count{advice}"
        columns |= {} if columns.keys() & {"time", "count"} else {"time": None}
    by_zone = bool(request.zones or ends or columns.keys() & set(ZONE_FIELDS))
    if request.zones and not ends:
        missing["zone ids at both ends"] = "--origin-zone and --destination-zone"
    elif not ends:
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
        attempt = f"columns={dict(request.given) | named}" + ", zones=ZONES" * lacks_zones
    else:
        flags = [request.command, "--zones ZONES" * lacks_zones, as_flags(columns, table), "--out city.json"]
        attempt = " ".join(filter(None, flags))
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


def _better_known(table: Table, ends: dict[str, int], zones: ZoneLookup) -> dict[str, int]:
    """Of a file's ids and its names, those that the zone table knows better. A tie leaves `ends` as they are."""
    pairs = list(dict.fromkeys([(ends["origin_zone"], ends["destination_zone"]), *paired_columns(table)]))
    if len(pairs) == 1:
        return ends
    rows = table.sample({str(at): at for pair in pairs for at in pair})
    if all(share_known(column, zones) == 1 for at in pairs[0] if len(column := rows[str(at)].drop_nulls())):
        pairs = pairs[:1] if rows[str(pairs[0][0])].count() else pairs
    best = max(pairs, key=lambda pair: sum(share_known(rows[str(at)], zones) for at in pair))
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
