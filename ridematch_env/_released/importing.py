"""The importer's first public path, and the module that a pickled `TripImport` of that time names."""

HOMES = {"scenarios.trips": "importing", "scenarios.trips.importer": "importing.importer"}
