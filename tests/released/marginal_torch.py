"""Marginal values with torch, in one file, through the public vector env alone. Copy it, and change anything.

    python agents/marginal_torch.py --env-id RideMatch-Melbourne-v0

D(a) is what the market is worth with waiting traveler a, less what it is worth without. For an arrival, joining a
queue scores D of the newcomer, and taking a waiting partner a scores R - D(a). Each traveler who waits yields a label:
minus their penalty if they renege; and if they are taken, R less the best score that the same arrival has without
them. Play, regress D on the labels, and repeat. There is no discount, no critic and no estimate of the gain.

Money stays in the observation's scale throughout.
"""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
import tyro
from ridematch_env.learning import training_seed, validation_seeds
from torch import nn
from torch.utils.tensorboard import SummaryWriter

import ridematch_env
from ridematch_env.envs import WIDE_SLOT_FEATURES


@dataclass
class Args:
    env_id: str = "RideMatch-Melbourne-v0"
    seed: int = 0
    out: Path | None = None
    """The folder for TensorBoard's logs and the weights; by default runs/ENV_ID-marginal-torch-SEED."""
    iterations: int = 12
    num_envs: int = 128
    num_steps: int = 3000
    """Arrivals in each env and iteration. They must span well over settle_minutes."""
    settle_minutes: float = 6.0
    """Whoever has not been taken this long after joining counts as having reneged: several mean patiences."""
    exploration: float = 0.1
    """The standard deviation of the noise on each score."""
    width: int = 32
    batch_size: int = 512
    learning_rate: float = 3e-3
    """At the start. It falls linearly to zero."""
    validation_episodes: int = 128
    validation_minutes: float = 30.0


# A wide row describes a match from both sides. A traveler's view of it has their own side first.
COLUMN = {name: column for column, name in enumerate(WIDE_SLOT_FEATURES)}
SIDED = [name.removeprefix("own_") for name in WIDE_SLOT_FEATURES if name.startswith("own_")]
OWN, PARTNER = ([COLUMN[f"{side}_{name}"] for name in SIDED] for side in ("own", "partner"))
REWARD, QUEUE, PENALTY = COLUMN["expected_reward"], SIDED.index("queue"), SIDED.index("penalty")
AS_NEWCOMER, AS_PARTNER = [*OWN, *PARTNER, REWARD], [*PARTNER, *OWN, REWARD]
ONE_TRAVELER = 0.2  # in the observation's scale


def rows_of(observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
    """(envs, slots, features), without the context at the end."""
    envs, slots = info["queues"].shape
    return observations[:, : slots * len(COLUMN)].reshape(envs, slots, -1)


def views_of(rows: np.ndarray, queues: np.ndarray) -> np.ndarray:
    """The input of D for whom each row is about: the partner if one waits (a negative queue), else the newcomer."""
    views = np.where(queues[:, None] < 0, rows[:, AS_PARTNER], rows[:, AS_NEWCOMER])
    views[:, QUEUE] = ONE_TRAVELER * np.where(queues < 0, -queues - 1, queues)  # the others in their queue
    views[:, len(SIDED) + QUEUE] = 0
    return views


class Agent(nn.Module):
    batched, observation = True, "wide"  # what `evaluate` and the benchmark need to know

    def __init__(self, width: int) -> None:
        super().__init__()
        self.value = nn.Sequential(
            nn.Linear(len(AS_NEWCOMER), width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)
        )

    @torch.no_grad()
    def score(self, rows: np.ndarray, queues: np.ndarray) -> np.ndarray:
        values = self.value(torch.from_numpy(views_of(rows, queues)))[:, 0].numpy()
        return np.where(queues < 0, rows[:, REWARD] - values, values)

    def scores(self, observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """(envs, actions). Rejecting scores 0, and a masked action minus infinity."""
        legal = info["action_mask"] > 0
        scores = np.where(legal, 0.0, -np.inf)
        scores[:, 1:][legal[:, 1:]] = self.score(
            rows_of(observations, info)[legal[:, 1:]], info["queues"][legal[:, 1:]]
        )
        return scores

    def forward(self, observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        return self.scores(observations, info).argmax(axis=1)


if __name__ == "__main__":
    args, started = tyro.cli(Args), time.monotonic()
    out = args.out or Path("runs", f"{args.env_id}-marginal-torch-{args.seed}")
    writer, rng = SummaryWriter(str(out)), np.random.default_rng(args.seed)
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)  # the network is small

    envs = gym.make_vec(args.env_id, args.num_envs, observation="wide", start_time="random", horizon=1e9)
    agent = Agent(args.width)
    optimizer = torch.optim.Adam(agent.parameters())
    views = np.zeros((args.num_steps, args.num_envs, len(AS_NEWCOMER)), np.float32)
    labels, joined_at = np.zeros(views.shape[:2], np.float32), np.zeros(views.shape[:2])
    every = np.arange(args.num_envs)

    for iteration in range(args.iterations):
        # Play, and label each step at which a traveler joins a queue.
        observations, info = envs.reset(seed=training_seed(args.seed, iteration * args.num_envs))
        for step in range(args.num_steps):
            scores = agent.scores(observations, info)
            actions = (scores + rng.normal(0, args.exploration, scores.shape)).argmax(axis=1)
            rows, queues = rows_of(observations, info)[every, actions - 1], info["queues"][every, actions - 1]
            joined_at[step] = np.where((actions > 0) & (queues >= 0), info["time"], np.inf)
            views[step] = views_of(rows, queues)
            labels[step] = -views[step, :, PENALTY]  # until they are taken
            observations, _, _, _, info = envs.step(actions)

            # Where a partner was taken, the label goes back to the step at which that partner joined.
            took = info["partner_steps_ago"].nonzero()[0]
            regret = scores[took].max(axis=1) - scores[took, actions[took]]  # exploration's fault, not the partner's
            scores[took, actions[took]] = agent.score(rows[took], queues[took] + 1)  # the same match without them
            labels[step - info["partner_steps_ago"][took], took] = (
                rows[took, REWARD] - scores[took].max(axis=1) + regret
            )

        # Regress D on the labels of those who joined early enough for their fate to be known.
        settled = joined_at < info["time"] - args.settle_minutes
        if not settled.any():
            raise SystemExit("error: no wait was settled: raise --num-steps, or lower --settle-minutes")
        inputs, targets = torch.from_numpy(views[settled]), torch.from_numpy(labels[settled])
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - iteration / args.iterations)
        for batch in torch.randperm(len(targets)).split(args.batch_size):
            loss = nn.functional.mse_loss(agent.value(inputs[batch])[:, 0], targets[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        steps = (iteration + 1) * args.num_steps * args.num_envs
        writer.add_scalar("losses/value_loss", loss.item(), steps)
        print(f"{steps:,} arrivals, {len(targets):,} labels, {time.monotonic() - started:.0f} s")

    # Compare with the reference agents, on the same travelers.
    torch.save(agent.state_dict(), out / "weights.partial")
    (out / "weights.partial").replace(out / "weights.pt")
    env = gym.make(args.env_id, start_time="random", horizon=args.validation_minutes)
    seeds = validation_seeds(args.validation_episodes)
    result = ridematch_env.evaluate(agent, env, seeds=seeds)
    for name in ("bi", "priced"):
        lead = result.minus(ridematch_env.evaluate(name, env, seeds=seeds))
        writer.add_scalar(f"validation/above_{name}", lead.mean, steps)
        print(f"Reward a minute above {name}: {lead.format(2, '+')}")
    writer.close()
