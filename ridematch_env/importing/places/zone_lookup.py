"""Which zone a label means, whether it is an id, a name, or another spelling of either."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from ridematch_env.importing.places.coordinates import Space, Zone
from ridematch_env.importing.reading.cell_values import zone_label

_TWINS_KM = 1.0


class ZoneLookup:
    """Finds the key, in `zones`, of a value in a trip file. Ids come first. A name that two zones share finds none."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self.zones = zones
        names = [(zone.name.casefold(), key) for key, zone in zones.items() if spelling(zone.name)]
        self._by_name = _unique(names)
        self._by_spelling = _unique((spelling(text), key) for text, key in [*zip(zones, zones, strict=True), *names])

    def find(self, value: object) -> str | None:
        label = (zone_label(value) or "").casefold()
        return label if label in self.zones else self._by_name.get(label) or self._by_spelling.get(spelling(label))


def spelling(label: str) -> str:
    """A name without its case, accents, spaces and punctuation. Empty for a number, whose marks matter."""
    if not any(map(str.isalpha, label)):
        return ""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))
    return re.sub(r"""(?<!\d)[\s.,;:'’"_/()–-]+|[\s.,;:'’"_/()–-]+(?!\d)""", "", plain)


def find_twins(zones: Mapping[str, Zone], busiest_first: Iterable[str], space: Space) -> dict[str, str]:
    """For each zone whose id is spelt nearly as a busier one's, and that lies within a kilometre of it, that id."""
    firsts, twins = dict[str, str](), {}
    for key in busiest_first:
        if (plain := spelling(key)) and (first := firsts.setdefault(plain, key)) != key:
            plane = space.kilometres(np.array([zones[first].point, zones[key].point]), np.ones(2))
            if np.linalg.norm(plane[0] - plane[1]) <= _TWINS_KM:
                twins[key] = first
    return twins


def _unique(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    keys: dict[str, set[str]] = {}
    for text, key in pairs:
        keys.setdefault(text, set()).add(key)
    return {text: found.pop() for text, found in keys.items() if text and len(found) == 1}
