"""`ridematch verify`."""

import argparse
from pathlib import Path
from typing import Any

from ridematch_env._text import printable
from ridematch_env.benchmark.records import load_records
from ridematch_env.benchmark.running import DEFAULT_TIMEOUT, verify_record
from ridematch_env.cli.common import print_json

_MOST_SHOWN = 5


def add_parser(commands: Any) -> argparse.ArgumentParser:
    about = "run result records again, and say whether they hold"
    parser = commands.add_parser("verify", help=about, description=about)
    parser.add_argument("records", metavar="RECORD", nargs="+", type=Path, help="records, or folders of them")
    parser.add_argument("--policy", help="where the policy now is. Needed for module:factory, which runs code")
    parser.add_argument("--sample", action="store_true", help="only the first batch of seeds")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (one for each core)")
    parser.add_argument("--timeout", type=float, default=DEFAULT_TIMEOUT, help="seconds that one decision may take")
    return parser


def run(args: argparse.Namespace) -> int:
    verdicts = []
    for path, record in load_records(args.records).items():
        differences = verify_record(
            record, source=args.policy, sample=args.sample, workers=args.workers, timeout=args.timeout, progress=True
        )
        verdicts.append({"record": str(path), "holds": not differences, "differences": differences})
        if not args.json:
            print(printable(f"{path}: {'DOES NOT HOLD' if differences else 'holds'}"))
            for difference in differences[:_MOST_SHOWN]:
                print(f"  {printable(difference)}")
            if len(differences) > _MOST_SHOWN:
                print(f"  and {len(differences) - _MOST_SHOWN} more differences")
    if args.json:
        print_json({"results": verdicts})
    return 0 if all(verdict["holds"] for verdict in verdicts) else 1
