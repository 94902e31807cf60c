"""The importer's released module paths, with their names."""

import importlib

import pytest

from ridematch_env import importing

NAMES = {
    "cautions": "about_market about_unknown_ids about_dropped about_replay",
    "cells": "Codebook tidy_text zone_label is_total numbers amounts",
    "clock": "UNREADABLE DAY UNITS Clock",
    "clusters": "OUTSIDE cluster centre",
    "coverage": "Coverage find_coverage",
    "csv_table": "CsvTable",
    "frame_table": "FrameTable",
    "gazetteer": "MAX_ROWS read_zones read_districts",
    "headers": "Aliases Given HOURS VAGUE_TIMES WrongTable TRIP_ALIASES ZONE_ALIASES DISTRICT_ALIASES simplified "
    "known_headers find_columns missing_columns shortened listed",
    "heading": "MAX_COLUMNS SPACES Heading find_heading is_matrix",
    "held_out": "HeldOutTrips",
    "importer": "TripImport import_trips import_districts",
    "layout": "ZONE_FIELDS choose_fields review_unused second_thoughts are_road_nodes",
    "matrices": "SquareTable TntpTable is_tntp",
    "places": "ENDS NOWHERE Located Zone Places districts_of",
    "rates": "smoothed matchable_share",
    "rows": "MAX_COUNT Rows",
    "shapes": "GEOMETRY MAX_BYTES ShapeTable read_geojson read_shapefile centroids polyline_ends",
    "sources": "MAX_FILES MAX_UNPACKED_BYTES MAX_WORKBOOK_BYTES MAX_SHEET_CELLS Source reading sources_in",
    "space": "KILOMETRES UNIT_ADVICE Space median_point",
    "stamps": "QUARTER_HOUR EPOCH SPREADSHEET_EPOCH_DAYS UNIVERSAL LOCAL ELAPSED LATER Stamp parse_stamp",
    "table": "RAGGED Table",
    "tables": "open_tables RAGGED FrameTable CsvTable",
    "tally": "RAGGED_ROWS ELSEWHERE HELD_OUT REASONS Tally count_trips",
    "text": "MAX_LINE_CHARACTERS PADDING choose_encoding Lines open_lines long_cells tabbed",
}
IN_SCENARIOS = ("cells", "clock", "coverage", "gazetteer", "headers", "importer", "places", "rates", "tables")


@pytest.mark.parametrize(("package", "modules"), [("importing", NAMES), ("scenarios.trips", IN_SCENARIOS)])
def test_released_modules_keep_their_names(package, modules):
    parent = importlib.import_module(f"ridematch_env.{package}")
    for old in modules:
        for module in (getattr(parent, old), importlib.import_module(f"ridematch_env.{package}.{old}")):
            assert [name for name in NAMES[old].split() if not hasattr(module, name)] == []


def test_released_import_paths_still_work():
    from ridematch_env.scenarios.trips import import_districts, import_trips
    from ridematch_env.scenarios.trips.importer import TripImport

    assert [TripImport, import_districts, import_trips] == [getattr(importing, name) for name in importing.__all__]
