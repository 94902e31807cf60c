"""Which column is which."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from ridematch_env.errors import RideMatchError, unknown_name

Aliases = Mapping[str, Sequence[str]]  # for each field, the headers that mean it, best first

_STARTS = ("pickup", "pu", "origin", "start", "from", "source", "o", "departure", "tripstart")
_ENDS = ("dropoff", "do", "destination", "dest", "end", "to", "d", "arrival", "tripend")
_LATITUDES = ("lat", "latitude")
_LONGITUDES = ("lon", "lng", "long", "longitude")
_ZONES = ("communityarea", "locationid", "zoneid", "zone", "districtid", "district", "areaid", "area", "id", "")
_STATIONS = ("stationid", "stationcode", "stationnumber", "station", "stationname")


def _joined(prefixes: Sequence[str], suffixes: Sequence[str], infixes: Sequence[str] = ("",)) -> list[str]:
    names = [prefix + infix + suffix for suffix in suffixes for infix in infixes for prefix in prefixes]
    return [name for name in names if len(name) > 3 or name == "to"]


def _end_aliases(end: str, prefixes: Sequence[str]) -> dict[str, list[str]]:
    infixes = ("", "centroid", "station")
    return {
        f"{end}_zone": [name for name in _joined(prefixes, _ZONES) if name not in ("start", "departure", "arrival")],
        f"{end}_station": _joined(prefixes, _STATIONS),
        f"{end}_lat": _joined(prefixes, _LATITUDES, infixes) + _joined(_LATITUDES, prefixes),
        f"{end}_lon": _joined(prefixes, _LONGITUDES, infixes) + _joined(_LONGITUDES, prefixes),
    }


TRIP_ALIASES: Aliases = {
    "time": [
        *_joined((*_STARTS, "tpeppickup", "lpeppickup", "trippickup"), ("datetime", "timestamp", "time", "at")),
        *("startedat", "requestdatetime", "requesttime", "datetime", "timestamp", "time"),
    ],
    "date": [*_joined(_STARTS, ("date",)), "date"],
    **_end_aliases("origin", _STARTS),
    **_end_aliases("destination", _ENDS),
}
_PLACE_ALIASES = {
    "lat": _joined(("centroid", "center", "centre"), _LATITUDES) + list(_LATITUDES),
    "lon": _joined(("centroid", "center", "centre"), _LONGITUDES) + list(_LONGITUDES),
}
_NAMES = ("name", "zonename", "districtname", "stationname", "zone", "district", "community", "suburb")
ZONE_ALIASES: Aliases = {"id": (*_ZONES[:-1], *_STATIONS[:-1], "name"), "name": _NAMES, **_PLACE_ALIASES}
DISTRICT_ALIASES: Aliases = {
    "name": (*_NAMES, "id"),
    "weight": ("weight", "weightedpopulation", "population", "demand", "trips"),
    **_PLACE_ALIASES,
}


def simplified(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def known_headers(aliases: Aliases, given: Mapping[str, str]) -> set[str]:
    return {name for names in aliases.values() for name in names} | set(map(simplified, given.values()))


def find_columns(header: Sequence[str], aliases: Aliases, given: Mapping[str, str]) -> dict[str, int]:
    """The position of each field's column: the one `given`, else the best usual header. Some may be absent."""
    for field in given.keys() - aliases.keys():
        raise unknown_name("field", field, aliases)
    plain, found = [simplified(name) for name in header], {}
    for field in sorted(aliases, key=lambda field: field not in given):
        if field in given and header.count(given[field]) == 1:
            found[field] = header.index(given[field])
            continue
        wanted = [simplified(given[field])] if field in given else aliases[field]
        free = (
            name for name in wanted if name in plain and (field in given or plain.index(name) not in found.values())
        )
        name = next(free, None)
        if name is None and field in given:
            raise unknown_name("column", given[field], header)
        if name is not None and plain.count(name) > 1:
            raise RideMatchError(f"two columns are named {header[plain.index(name)]!r}; rename one of them")
        if name is not None:
            found[field] = plain.index(name)
    return found


def missing_columns(what: str, flags: str, header: Sequence[str]) -> RideMatchError:
    shown = ", ".join(map(repr, header[:30])) + (", …" if len(header) > 30 else "")
    return RideMatchError(f"cannot find {what}; name it with {flags}. The columns are {shown}")
