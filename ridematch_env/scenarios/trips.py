"""An older name for `ridematch_env.importing`, kept so that programs and pickles that use it still work."""

import importlib
import sys

from ridematch_env.importing import TripImport, import_districts, import_trips

__all__ = ["TripImport", "import_districts", "import_trips"]

for _name in ("cells", "clock", "coverage", "gazetteer", "headers", "importer", "places", "rates", "tables"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = importlib.import_module(f"ridematch_env.importing.{_name}")
