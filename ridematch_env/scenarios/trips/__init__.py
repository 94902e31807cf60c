"""Scenarios from trip records, or from a table of districts. This needs the `trips` extra."""

from ridematch_env.errors import import_extra

import_extra("polars", "trips")

from ridematch_env.scenarios.trips.importer import TripImport, import_districts, import_trips

__all__ = ["TripImport", "import_districts", "import_trips"]
