"""Where the importer's old modules are now."""

_MOVED = {
    "cautions": "cautions.city cautions.dropped_rows",
    "cells": "reading.cell_values",
    "clock": "times.time_column",
    "clusters": "places.clusters",
    "coverage": "times.days_covered",
    "csv_table": "reading.csv_table",
    "frame_table": "reading.frame_table",
    "gazetteer": "places.zone_tables",
    "headers": "columns.by_header reading.base reading.cell_values",
    "heading": "reading.csv_dialect",
    "held_out": "demand.held_out",
    "layout": "columns.trip_fields columns.second_look",
    "matrices": "reading.matrix_tables",
    "places": "places.trip_ends",
    "rates": "demand.smoothing",
    "rows": "demand.coded_rows",
    "shapes": "reading.map_tables places.geometry",
    "sources": "reading.archives",
    "space": "places.coordinates",
    "stamps": "times.written_dates",
    "table": "reading.base",
    "tables": "reading.any_format reading.base",
    "tally": "demand.counting",
    "text": "reading.text_lines",
}
_IN_SCENARIOS = ("cells", "clock", "coverage", "gazetteer", "headers", "importer", "places", "rates", "tables")


def _homes(old: str) -> str:
    return " ".join(f"importing.{home}" for home in _MOVED.get(old, old).split())


HOMES = {f"importing.{old}": _homes(old) for old in _MOVED}
HOMES |= {"scenarios.trips": "importing"} | {f"scenarios.trips.{old}": _homes(old) for old in _IN_SCENARIOS}
