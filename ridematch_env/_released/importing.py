"""Where the importer's old modules are now."""

_FIRST = ("cells", "clock", "coverage", "gazetteer", "headers", "importer", "places", "rates", "tables")
HOMES = {"scenarios.trips": "importing"} | {f"scenarios.trips.{name}": f"importing.{name}" for name in _FIRST}
