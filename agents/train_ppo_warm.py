"""MaskablePPO, warm-started from a reference policy.

python agents/train_ppo_warm.py --scenario uniform --steps 2000000
ridematch evaluate uniform --policy runs/uniform-ppo-warm-0/agent --policy bi
"""

from dataclasses import dataclass
from typing import Literal

from ridematch_env.training import warm_start
from ridematch_env.training.ppo.scripts import PPOArgs, train
from ridematch_env.training.run_folder import Run, run_script


@dataclass
class Args(PPOArgs):
    reference: str = "bi"
    """The policy to start from."""
    start: Literal["residual", "clone"] = "residual"
    """Learn a correction to the reference's scores, or first copy its choices into a plain network."""
    clone_steps: int = 300_000
    """Arrivals to copy the reference on."""
    shaping: bool = True
    """Shape rewards with the relaxation's relative values, which credits each choice when it is made."""


def main(args: Args) -> None:
    told = f"{args.told()}; {args.reference} ({args.start})"
    run = Run(args, "ppo-warm", told + ("; the relaxation's prices, through shaping" if args.shaping else ""))
    model = warm_start(
        args.reference,
        args.scenario,
        method=args.start,
        num_envs=args.num_envs,
        width=args.width,
        clone_steps=args.clone_steps,
        env_options=args.env_options() | {"shaping": args.shaping},
        **args.ppo_options(),
    )
    train(model, run, args)


if __name__ == "__main__":
    run_script(main, Args)
