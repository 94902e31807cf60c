"""MaskablePPO from scratch, on raw rewards.

python agents/train_ppo_scratch.py --scenario small
ridematch evaluate small --policy runs/small-ppo-scratch-0/agent --policy bi
"""

from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.training import AverageRewardPPO, CandidatePolicy
from ridematch_env.training.ppo.scripts import PPOArgs, train
from ridematch_env.training.run_folder import Run, run_script


def main(args: PPOArgs) -> None:
    run = Run(args, "ppo-scratch", told=args.told())
    env = RideMatchVecEnv(args.scenario, args.num_envs, **args.env_options())
    model = AverageRewardPPO(CandidatePolicy, env, policy_kwargs={"width": args.width}, **args.ppo_options())
    train(model, run, args)


if __name__ == "__main__":
    run_script(main, PPOArgs)
