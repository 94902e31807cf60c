"""An SB3 policy that scores each candidate with shared weights. `policies.network` is its numpy twin."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn.functional import pad, relu

from ridematch_env.engine.observation import CONTEXT_FEATURES
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.network import CONTEXT_COLUMNS, PRIOR_FOR_CHOICE, PRIOR_PER_SCORE, ROW, layer_shapes


class CandidatePolicy(MaskableActorCriticPolicy):
    """Embed each open match, and score it beside the mean of all the embeddings.

    No weight depends on the number of slots, so one `state_dict` serves any scenario.

    Args:
        width: of the hidden layers.
        residual: add the network's output to a reference policy's scores, which the env must append
            (`index_features`). The output starts at zero, so the first choices are the reference's.
    """

    def __init__(self, *args: Any, width: int = 32, residual: bool = False, **kwargs: Any) -> None:
        self.width, self.residual = width, residual
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        slots = int(self.action_space.n) - 1  # type: ignore[attr-defined]
        if self.residual and self.features_dim < slots * ROW + len(CONTEXT_FEATURES) + 2 * slots + 1:
            raise RideMatchError('a residual policy needs index features, such as index_features="bi"')
        self.mlp_extractor = _Towers(slots, self.width, self.residual)  # type: ignore[assignment]
        self.action_net = nn.Identity()  # a dense layer here would mix the candidates
        self.value_net = nn.Linear(self.width, 1)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width, "residual": self.residual}


class _Candidates:
    """A batch's open matches, one row each. Most slots are padding, and are never computed."""

    def __init__(self, flat: torch.Tensor, slots: int, residual: bool) -> None:
        rows = flat[:, : slots * ROW].unflatten(1, (slots, ROW))
        legal = rows[..., 0] > 0
        self.lane, self.slot = legal.nonzero(as_tuple=True)
        self.counts = legal.sum(dim=1, keepdim=True).clamp(min=1)
        self.context = flat[:, slots * ROW :][:, list(CONTEXT_COLUMNS)]
        inputs = [rows[self.lane, self.slot], self.context[self.lane]]
        self.prior = flat.new_zeros(len(flat), slots + 1)
        if residual:
            scores, chosen = pad(flat[:, -2 * slots - 1 : -slots - 1], (1, 0)), flat[:, -slots - 1 :]
            shortfall = (scores - (scores * chosen).sum(dim=1, keepdim=True)).clamp(max=0)
            self.prior = PRIOR_PER_SCORE * shortfall + PRIOR_FOR_CHOICE * chosen
            inputs.append(torch.stack([scores, shortfall], dim=2)[self.lane, self.slot + 1])
        self.inputs = torch.cat(inputs, dim=1)

    def mean(self, embedded: torch.Tensor) -> torch.Tensor:
        return embedded.new_zeros(len(self.counts), embedded.shape[1]).index_add(0, self.lane, embedded) / self.counts


class _Towers(nn.Module):
    """The actor and the critic, with no shared weights."""

    def __init__(self, slots: int, width: int, residual: bool) -> None:
        super().__init__()
        self.slots, self.residual = slots, residual
        shapes = layer_shapes(width, residual)
        self.actor = nn.ModuleDict({name: nn.Linear(shape[1], shape[0]) for name, shape in shapes.items()})
        for name, parameter in self.actor.named_parameters():
            if name.startswith(("score", "reject")):
                nn.init.zeros_(parameter)
            elif name.endswith("weight"):
                nn.init.orthogonal_(parameter, gain=2**0.5)
        self.critic_embed = nn.Sequential(
            nn.Linear(shapes["embed"][1], width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.critic_head = nn.Sequential(nn.Linear(width + len(CONTEXT_COLUMNS) + 1, width), nn.ReLU())

    def forward(self, flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        candidates = _Candidates(flat, self.slots, self.residual)
        return self._logits(candidates), self._summary(candidates)

    def forward_actor(self, flat: torch.Tensor) -> torch.Tensor:
        return self._logits(_Candidates(flat, self.slots, self.residual))

    def forward_critic(self, flat: torch.Tensor) -> torch.Tensor:
        return self._summary(_Candidates(flat, self.slots, self.residual))

    def _logits(self, candidates: _Candidates) -> torch.Tensor:
        actor = self.actor
        embedded = relu(actor["refine"](relu(actor["embed"](candidates.inputs))))
        pooled = candidates.mean(embedded)
        compared = relu(actor["compare"](torch.cat([embedded, pooled.index_select(0, candidates.lane)], dim=1)))
        logits = pad(actor["reject"](pooled), (0, self.slots))
        return candidates.prior + logits.index_put(
            (candidates.lane, candidates.slot + 1), actor["score"](compared)[:, 0]
        )

    def _summary(self, candidates: _Candidates) -> torch.Tensor:
        pooled = candidates.mean(self.critic_embed(candidates.inputs))
        return self.critic_head(torch.cat([pooled, candidates.context, candidates.counts.log()], dim=1))
