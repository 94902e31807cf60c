"""`ridematch leaderboard`."""

import argparse
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ridematch_env._files import write_atomic
from ridematch_env._text import printable
from ridematch_env.benchmark.learning_track import load_learning_records
from ridematch_env.benchmark.ranking import Board, Division, rank_learners, rank_records
from ridematch_env.benchmark.ranking.blocks import Block, Heading, Paragraph, Sheet
from ridematch_env.benchmark.ranking.page import to_html
from ridematch_env.benchmark.ranking.reports import LEGENDS, all_blocks, to_csv, to_markdown
from ridematch_env.benchmark.records import load_records
from ridematch_env.cli.common import note, print_json, print_table

FORMATS = {"markdown": (".md", to_markdown), "csv": (".csv", to_csv), "html": (".html", to_html)}


def add_parser(commands: Any) -> argparse.ArgumentParser:
    about = "rank result records"
    parser = commands.add_parser("leaderboard", help=about, description=about)
    parser.add_argument(
        "folders",
        metavar="DIR",
        nargs="+",
        type=Path,
        help="folders of records, or records. baselines gives ours, in any folder",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write leaderboard.md, .csv and .html here")
    for name in FORMATS:
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"write the {name} version here")
    return parser


def run(args: argparse.Namespace) -> int:
    divisions, boards = rank_records(load_records(args.folders)), rank_learners(load_learning_records(args.folders))
    if args.out:
        write_reports(divisions, args.out, boards)
    for name, (_, render) in FORMATS.items():
        if path := getattr(args, name):
            write_atomic(path, render(divisions, boards))
    if args.json:
        print_json(
            {"divisions": [each.summary() for each in divisions], "learning": [each.summary() for each in boards]}
        )
    else:
        if divisions:
            print_divisions(divisions)
        if boards:  # last, where a terminal shows it
            print_blocks(all_blocks([], boards))
    return 0


def write_reports(divisions: Sequence[Division], folder: Path, boards: Sequence[Board] = ()) -> None:
    for suffix, render in FORMATS.values():
        write_atomic(folder / f"leaderboard{suffix}", render(divisions, boards))
    note(f"Tables and plots: {folder / 'leaderboard.html'} (also .md and .csv)")


def print_divisions(divisions: Sequence[Division]) -> None:
    print_blocks(all_blocks(divisions))


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print the results and how to read them. The plots, and the table that follows the legends, are for the page."""
    in_legends = False
    for block in blocks:
        if isinstance(block, Heading):
            title, in_legends = printable(block.text), block.text == LEGENDS
            print(f"{title}\n{'=' * len(title)}\n")
        elif isinstance(block, Paragraph):
            print(textwrap.fill(block.text, 100) if in_legends else printable(block.text), end="\n\n")
        elif isinstance(block, Sheet) and not in_legends:
            print(printable(f"{block.title}. {block.caption}"))
            print_table(block.header, block.rows, text_columns=2)
            for line in block.notes:
                print(printable(line), end="\n\n")
