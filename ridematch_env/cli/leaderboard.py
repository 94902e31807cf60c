"""`ridematch leaderboard`."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ridematch_env._files import write_atomic
from ridematch_env._text import printable
from ridematch_env.benchmark.ranking import Division, rank_records
from ridematch_env.benchmark.ranking.page import to_html
from ridematch_env.benchmark.ranking.reports import division_notes, division_title, legends, sheets, to_csv, to_markdown
from ridematch_env.benchmark.records import load_records
from ridematch_env.cli.common import note, print_json, print_table

FORMATS = {"markdown": (".md", to_markdown), "csv": (".csv", to_csv), "html": (".html", to_html)}


def add_parser(commands: Any) -> argparse.ArgumentParser:
    about = "rank result records"
    parser = commands.add_parser("leaderboard", help=about, description=about)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path, help="folders of records, or records")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write leaderboard.md, .csv and .html here")
    for name in FORMATS:
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"write the {name} version here")
    return parser


def run(args: argparse.Namespace) -> int:
    divisions = rank_records(load_records(args.folders))
    if args.json:
        print_json({"divisions": [division.summary() for division in divisions]})
    else:
        print_divisions(divisions)
    if args.out:
        write_reports(divisions, args.out)
    for name, (_, render) in FORMATS.items():
        if path := getattr(args, name):
            write_atomic(path, render(divisions))
    return 0


def write_reports(divisions: Sequence[Division], folder: Path) -> None:
    for suffix, render in FORMATS.values():
        write_atomic(folder / f"leaderboard{suffix}", render(divisions))
    note(f"Tables and plots: {folder / 'leaderboard.html'} (also .md and .csv)")


def print_divisions(divisions: Sequence[Division]) -> None:
    for division in divisions:
        title = printable(division_title(division))
        print(f"{title}\n{'=' * len(title)}\n")
        for line in division_notes(division):
            print(printable(line), end="\n\n")
        for sheet in sheets(division):
            print(printable(f"{sheet.title}. {sheet.caption}"))
            print_table(sheet.header, sheet.rows, text_columns=2)
            for line in sheet.notes:
                print(printable(line), end="\n\n")
    print("\n\n".join(textwrap.fill(legend, 100) for legend in legends(divisions)))
