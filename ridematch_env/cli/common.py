"""Arguments and output that the commands share."""

import argparse
import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ridematch_env._text import printable
from ridematch_env.benchmark.running import DEFAULT_TIMEOUT
from ridematch_env.market import Market
from ridematch_env.scenarios import make_market

_UNLIMITED_WIDTH = 10_000


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="melbourne, uniform, small, generated-N or a scenario file"
    )
    parser.add_argument("--zeta", type=float, help="set penalties to -ZETA * ln(renege rate)")
    parser.add_argument("--capacity", type=int, help="the most travelers that can wait on one match")
    parser.add_argument("--demand-scale", type=float, default=1.0, help="multiply every arrival rate")
    parser.add_argument("--allow-reject", action="store_true", help="make rejection always legal")


def add_own_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--allow-reject", action="store_true", help="with --scenario")
    for flag, meaning in (
        ("--demand-noise", "how far true demand strays from the forecast (0)"),
        ("--refusal", "the mean chance that two who meet do not ride (0)"),
        ("--patience-shape", "the shape of the Weibull distribution of patience (1)"),
    ):
        parser.add_argument(flag, type=float, help=f"with --scenario: {meaning}")


def add_worker_arguments(parser: argparse.ArgumentParser, dask: bool = True) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (one for each core)")
    if dask:
        where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    about = f"seconds that one decision may take ({DEFAULT_TIMEOUT:g})"
    parser.add_argument("--timeout", type=float, default=DEFAULT_TIMEOUT, help=about)


def market_of(args: argparse.Namespace) -> Market:
    horizon = getattr(args, "horizon", None)
    return make_market(
        args.scenario, zeta=args.zeta, capacity=args.capacity, demand_scale=args.demand_scale, horizon=horizon
    )


def describe(market: Market, allow_reject: bool) -> str:
    parts = [f"{market.num_types:,} types", f"{market.num_matches:,} matches"]
    parts += [] if market.zeta is None else [f"zeta {market.zeta:g}"]
    parts += ["rejection allowed"] if allow_reject else []
    return f"{printable(market.name)}: {', '.join(parts)}"


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def note(message: str) -> None:
    print(message, file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table whole: figures are never cut to fit the terminal, and text is never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for position, title in enumerate(header):
        table.add_column(Text(title), justify="left" if position < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=_UNLIMITED_WIDTH).print(table)
