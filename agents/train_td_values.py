"""Per-match values by compiled, model-free temporal-difference learning. It runs without torch.

python agents/train_td_values.py --scenario uniform
ridematch evaluate uniform --policy runs/uniform-td-0/agent --policy bi
"""

from dataclasses import dataclass

from ridematch_env.training import ValueLearner
from ridematch_env.training.run_folder import Run, RunArgs, run_script


@dataclass
class Args(RunArgs):
    steps: int = 100_000_000
    """Arrivals to train on."""
    knots: int = 2
    """When demand changes by period, the number of demand levels that get values of their own."""
    exploration: float = 0.1
    """The chance of taking an open match at random."""


def main(args: Args) -> None:
    run = Run(args, "td", told="queues, rewards and penalties; no rate, index or price")
    learner = ValueLearner(
        run.market,
        seed=args.seed,
        knots=args.knots,
        exploration=args.exploration,
        allow_reject=args.allow_reject,
        **args.uncertainty(),
    )
    run.train(learner)


if __name__ == "__main__":
    run_script(main, Args)
