"""`ridematch import-trips`."""

import argparse
from pathlib import Path
from typing import Any

from ridematch_env._text import printable
from ridematch_env.cli import importing
from ridematch_env.cli.common import print_json, print_table
from ridematch_env.scenarios.rule import MAX_DISTRICTS

_COLUMNS = ("time", "date", *(f"{end}_{part}" for end in ("origin", "destination") for part in ("zone", "lat", "lon")))
_ZONE_COLUMNS = ("id", "name", "lat", "lon")


def add_parser(commands: Any) -> argparse.ArgumentParser:
    about = "make a scenario from a file of trips"
    parser = commands.add_parser("import-trips", help=about, description=about)
    importing.add_import_arguments(parser, demand_required=False)
    parser.add_argument("--zones", type=Path, metavar="FILE", help="a table of zone ids with coordinates")
    parser.add_argument(
        "--districts", type=int, default=20, help=f"the busiest zones to keep (20; at most {MAX_DISTRICTS})"
    )
    parser.add_argument("--cluster", action="store_true", help="cluster the coordinates, though there are zone ids")
    parser.add_argument("--smoothing", type=float, default=1.0, help="from 0, the raw counts, to 1 (1)")
    parser.add_argument("--timezone", help="convert epoch and UTC times to this zone, such as America/Chicago")
    order = parser.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="01/02/2024 is in February")
    order.add_argument("--month-first", action="store_const", const=False, dest="day_first", help="it is in January")
    importing.add_column_arguments(parser, "the trips' columns", "", _COLUMNS)
    importing.add_column_arguments(parser, "the zone table's columns", "zone_", _ZONE_COLUMNS)
    return parser


def run(args: argparse.Namespace) -> int:
    from ridematch_env.importing import import_trips

    result = import_trips(
        args.file,
        columns=importing.given_columns(args, "", _COLUMNS),
        zone_columns=importing.given_columns(args, "zone_", _ZONE_COLUMNS),
        **{
            name: getattr(args, name)
            for name in ("zones", "districts", "cluster", "smoothing", "timezone", "day_first")
        },
        **importing.shared_options(args),
    )
    summary = importing.write_city(result.market, args)
    if args.json:
        rows = {"rows_read": result.rows_read, "rows_used": result.rows_used, "dropped": result.dropped}
        print_json(rows | summary | {"days": result.days})
        return 0
    print(printable("Columns: " + ", ".join(f"{field} = {header}" for field, header in result.columns.items())))
    counts = {"read": result.rows_read, **{f"dropped: {why}": rows for why, rows in result.dropped.items()}}
    counts[f"used, over {result.days:,.4g} days"] = result.rows_used
    print_table(("rows", "count"), ((label, f"{rows:,}") for label, rows in counts.items()))
    importing.print_city(result.market, summary, args.out)
    return 0
