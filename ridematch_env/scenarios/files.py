"""Scenario files: JSON in, a market out, and back. `make_market` describes the format."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ridematch_env._files import PathLike, check_format, errors_about, read_json, write_atomic
from ridematch_env.districts import Districts
from ridematch_env.errors import RideMatchError, check_number, unknown_name
from ridematch_env.market import ROLES, Market, check_size

FORMAT = 1
MAX_FILE_BYTES = 400_000_000

_TOP_KEYS = ("format", "name", "capacity", "horizon", "types", "matches")
_OPTIONAL_TOP_KEYS = ("period_minutes", "zeta", "districts", "description")
_TYPE_KEYS = ("name", "role", "rate")
_TRIP_KEYS = ("origin", "destination")
_MATCH_NUMBERS = ("reward", "driver_renege_rate", "rider_renege_rate", "driver_penalty", "rider_penalty")

_Entry = dict[str, Any]


def load_scenario(path: PathLike) -> Market:
    """Read and validate a scenario file."""
    document = read_json(path, MAX_FILE_BYTES)
    with errors_about(path):
        return parse_scenario(document)


def save_scenario(market: Market, path: PathLike) -> None:
    """Write `market` atomically, one type or match a line. It loads back equal."""
    lines = []
    for key, value in _document(market).items():
        if isinstance(value, list):
            rows = ",\n".join(f"    {json.dumps(entry, ensure_ascii=False)}" for entry in value)
            lines.append(f'  "{key}": [\n{rows}\n  ]')
        elif value is not None:
            lines.append(f'  "{key}": {json.dumps(value, ensure_ascii=False)}')
    write_atomic(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _document(market: Market) -> _Entry:
    types: list[_Entry] = [
        {"name": name, "role": ROLES[role], "rate": rates if len(rates) > 1 else rates[0]}
        for name, role, rates in zip(market.type_names, market.roles, market.rates.T.tolist(), strict=True)
    ]
    districts = None
    if market.districts is not None and market.trips is not None:
        names, points = market.districts.names, market.districts.coordinates.tolist()
        first, second = _axes(market.districts.geographic)
        districts = [{"name": name, first: a, second: b} for name, (a, b) in zip(names, points, strict=True)]
        for entry, (origin, destination) in zip(types, market.trips, strict=True):
            entry.update(origin=names[origin], destination=names[destination])
    numbers = np.vstack([market.rewards, market.renege_rates, market.penalties]).T.tolist()
    return {
        "format": FORMAT,
        "name": market.name,
        "capacity": market.capacity,
        "horizon": market.horizon,
        "period_minutes": market.period_minutes,
        "zeta": market.base_zeta,
        "districts": districts,
        "types": types,
        "matches": [
            {"driver": market.type_names[driver], "rider": market.type_names[rider]}
            | dict(zip(_MATCH_NUMBERS, row, strict=True))
            for (driver, rider), row in zip(market.match_types.T, numbers, strict=True)
        ],
    }


def parse_scenario(document: Any) -> Market:
    """The market of a scenario file's content, or of a dict in that form."""
    check_format(document, FORMAT)
    _check_keys("the scenario", document, _TOP_KEYS, _OPTIONAL_TOP_KEYS)
    districts = _parse_districts(document) if document.get("districts") else None
    types = dict(_entries(document, "types", _TYPE_KEYS + (_TRIP_KEYS if districts else ())))
    matches = dict(_entries(document, "matches", ROLES + _MATCH_NUMBERS))
    type_names = tuple(_text(f"{where}.name", entry["name"]) for where, entry in types.items())
    seen: set[str] = set()
    for where, name in zip(types, type_names, strict=True):
        if name in seen:
            raise RideMatchError(f"{where}.name: duplicate name {name!r}")
        seen.add(name)
    roles = {where: {"role": str(entry["role"]).strip().lower()} for where, entry in types.items()}
    numbers = np.array(
        [[check_number(f"{where}.{key}", entry[key]) for where, entry in matches.items()] for key in _MATCH_NUMBERS]
    )
    return Market(
        name=document["name"],
        capacity=document["capacity"],
        horizon=document["horizon"],
        type_names=type_names,
        roles=_look_up(roles, ("role",), "role", ROLES)[0],
        rates=_parse_rates(types),
        match_types=_look_up(matches, ROLES, "type", type_names),
        rewards=numbers[0],
        renege_rates=numbers[1:3],
        penalties=numbers[3:5],
        period_minutes=document.get("period_minutes"),
        zeta=document.get("zeta"),
        districts=districts,
        trips=_look_up(types, _TRIP_KEYS, "district", districts.names).T if districts else None,
    )


def _parse_districts(document: _Entry) -> Districts:
    listed = document["districts"]
    geographic = not (_is_list(listed) and isinstance(listed[0], dict) and "x" in listed[0])
    axes = _axes(geographic)
    entries = dict(_entries(document, "districts", ("name", *axes)))
    names = tuple(_text(f"{where}.name", entry["name"]) for where, entry in entries.items())
    points = [[check_number(f"{where}.{axis}", entry[axis]) for axis in axes] for where, entry in entries.items()]
    return Districts(names, np.array(points), geographic)


def _parse_rates(types: dict[str, _Entry]) -> np.ndarray:
    periods = max([1, *(len(entry["rate"]) for entry in types.values() if _is_list(entry["rate"]))])
    check_size(types=len(types), matches=0, periods=periods, capacity=0)
    rates = np.empty((periods, len(types)))
    for column, (where, entry) in enumerate(types.items()):
        field, rate = f"{where}.rate", entry["rate"]
        if not _is_list(rate):
            rates[:, column] = check_number(field, rate)
        elif len(rate) == periods:
            rates[:, column] = [value if type(value) is float else check_number(field, value) for value in rate]
        else:
            raise RideMatchError(f"{field} lists {len(rate)} periods, but the scenario has {periods}")
    return rates


def _entries(document: _Entry, section: str, keys: tuple[str, ...]) -> Iterator[tuple[str, _Entry]]:
    """Each entry of a section, with its keys checked, and its place for error messages."""
    if not _is_list(document[section]) or len(document[section]) == 0:
        raise RideMatchError(f"{section} must be a list with at least one entry")
    if section == "matches":
        check_size(types=0, matches=len(document[section]), periods=1, capacity=0)
    for position, entry in enumerate(document[section]):
        where = f"{section}[{position}]"
        _check_keys(where, entry, keys)
        yield where, entry


def _check_keys(where: str, entry: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    if not isinstance(entry, dict):
        raise RideMatchError(f"{where} must be a JSON object with the keys {', '.join(required)}")
    if unknown := [key for key in entry if key not in required and key not in optional]:
        raise RideMatchError(f"{where}: {unknown_name('key', unknown[0], required + optional)}")
    if missing := [key for key in required if key not in entry]:
        raise RideMatchError(f"{where}: the key {missing[0]!r} is missing")


def _is_list(value: Any) -> bool:
    """A dict that was written in Python may have a tuple or an array where a file has a list."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _look_up(entries: dict[str, _Entry], keys: tuple[str, ...], kind: str, names: tuple[str, ...]) -> np.ndarray:
    """The (keys, entries) positions in `names` of the names that the entries give."""
    positions = {name: position for position, name in enumerate(names)}

    def position(field: str, name: Any) -> int:
        if _text(field, name) not in positions:
            raise RideMatchError(f"{field}: {unknown_name(kind, name, names)}")
        return positions[name]

    return np.array([[position(f"{where}.{key}", entry[key]) for where, entry in entries.items()] for key in keys])


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str):
        raise RideMatchError(f"{field} must be text in quotes, not {value!r}")
    return value


def _axes(geographic: bool) -> tuple[str, str]:
    return ("lat", "lon") if geographic else ("x", "y")
