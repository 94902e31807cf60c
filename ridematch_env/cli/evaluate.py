"""`ridematch evaluate`."""

import argparse
import contextlib
import sys
from typing import Any

from ridematch_env.benchmark.running.user_policies import load_policy
from ridematch_env.cli.common import add_scenario_arguments, describe, market_of, print_json, print_table
from ridematch_env.envs import RideMatchEnv
from ridematch_env.errors import RideMatchError, check_integer
from ridematch_env.evaluation import Evaluation, evaluate
from ridematch_env.evaluation.evaluation import MAX_SEEDS
from ridematch_env.evaluation.intervals import digits_for
from ridematch_env.policies import POLICY_NAMES
from ridematch_env.solvers import solve_relaxation

_DEFAULT_POLICIES = ("priced", "bi", "greedy", "myopic", "jlq")


def add_parser(commands: Any) -> argparse.ArgumentParser:
    about = "compare policies on simulated episodes"
    parser = commands.add_parser("evaluate", help=about, description=about)
    add_scenario_arguments(parser)
    parser.add_argument(
        "--policy",
        action="append",
        help=f"{', '.join(POLICY_NAMES)}, a saved agent's path or module:factory. Repeat it to compare; "
        f"by default {', '.join(_DEFAULT_POLICIES)}",
    )
    parser.add_argument("--seeds", type=int, default=30, help="episodes for each policy (30)")
    parser.add_argument("--first-seed", type=int, default=0, help="seeds count up from this (0)")
    parser.add_argument("--horizon", type=float, help="minutes in an episode")
    parser.add_argument("--start-time", type=float, default=0.0, help="minutes after midnight (0)")
    parser.add_argument("--no-bound", action="store_true", help="do not compute the upper bound")
    return parser


def run(args: argparse.Namespace) -> int:
    market = market_of(args)
    check_integer("--seeds", args.seeds, 1, MAX_SEEDS)
    check_integer("--first-seed", args.first_seed)
    env = RideMatchEnv(market, allow_reject=args.allow_reject, start_time=args.start_time)
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's policy prints
        results, bound = _measure(args, env)

    if args.json:
        setting = {"scenario": market.name, "horizon": market.horizon, "allow_reject": args.allow_reject}
        seeds = {"seeds": args.seeds, "first_seed": args.first_seed}
        summaries = [result.summary() | {"policy": name} for name, result in results.items()]
        print_json(setting | seeds | {"bound": bound, "results": summaries})
        return 0
    print(describe(market, args.allow_reject))
    print(f"Episodes: {args.seeds} of {market.horizon:g} minutes, alike for all policies. ± is a 95% interval.")
    digits = digits_for([result.reward_rate for result in results.values()])
    _print_results(results, digits)
    if bound is not None:
        caveat = "approximate: the mean of the periods' bounds" if market.num_periods > 1 else "in the long run"
        print(f"Upper bound: {bound:.{digits}f} a minute ({caveat}).")
    return 0


def _measure(args: argparse.Namespace, env: RideMatchEnv) -> tuple[dict[str, Evaluation], float | None]:
    market = env.market
    policies = {name: load_policy(name, env) for name in args.policy or _DEFAULT_POLICIES if name != "priced"}
    bound = None
    if not args.no_bound:
        relaxation = solve_relaxation(market, allow_reject=args.allow_reject, progress=True)
        bound = relaxation.bound_between(args.start_time, args.start_time + market.horizon)

    results = {}
    for name in dict.fromkeys(args.policy or _DEFAULT_POLICIES):
        policy = policies.get(name) or load_policy(name, env)  # priced waits for the bound, and its progress bar
        try:
            results[name] = evaluate(policy, env, seeds=args.seeds, first_seed=args.first_seed, progress=True)
        except Exception as error:
            raise RideMatchError(f"the policy {name!r} failed: {type(error).__name__}: {error}") from None
    return results, bound


def _print_results(results: dict[str, Evaluation], digits: int) -> None:
    baseline = "bi" if "bi" in results else next(iter(results))
    print_table(
        ("policy", "reward/min", f"paired vs {baseline}", "wait (min)", "matched", "reneged", "rejected"),
        (
            (
                name,
                result.estimate().format(digits),
                "" if name == baseline else result.minus(results[baseline]).format(digits, "+"),
                f"{result.mean_wait:.3f}",
                *(f"{result.estimate(f'{kind}_share').mean:.1%}" for kind in ("matched", "reneged", "rejected")),
            )
            for name, result in sorted(results.items(), key=lambda item: -item[1].reward_rate)
        ),
    )
