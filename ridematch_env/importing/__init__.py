"""Scenarios from trip records, or from a table of districts. This needs the `trips` extra.

`importer` leads a file through `reading`, `columns`, `times`, `places` and `demand`. `cautions` reviews the result.
"""

# ruff: noqa: E402 (the missing extra is named before anything is imported from it)
from ridematch_env.errors import import_extra

import_extra("polars", "trips")

from ridematch_env.importing.importer import TripImport, import_districts, import_trips

__all__ = ["TripImport", "import_districts", "import_trips"]
