"""A policy with a memory. RecurrentPPO cannot use masks, and this network does. It is untrained: copy it, and train it.

    ridematch evaluate small --policy agents/recurrent_policy.py:Recurrent

It keeps a state for each row of a batch of episodes, and forgets in `reset()`.
"""

from typing import Any

import numpy as np
import torch


class Recurrent:
    batched = True

    def __init__(self, env: Any) -> None:
        self.cell = torch.nn.GRUCell(env.observation_space.shape[0], 32)
        self.head = torch.nn.Linear(32, env.action_space.n)
        self.state = None

    def reset(self) -> None:
        self.state = None

    @torch.no_grad()
    def __call__(self, observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        self.state = self.cell(torch.as_tensor(observations), self.state)
        masked = torch.as_tensor(info["action_mask"] == 0)
        return self.head(self.state).masked_fill(masked, -torch.inf).argmax(dim=1).numpy()
