"""sb3-contrib's masked categorical distribution, normalised once.

Theirs builds, validates and normalises a torch distribution three times for each batch. It also masks with −1e8,
so that a legal action whose logit is lower than that loses to a masked one.
"""

from typing import Any

import torch
from sb3_contrib.common.maskable.distributions import MaskableCategorical, MaskableCategoricalDistribution

from ridematch_env.errors import RideMatchError

_MAX_LOGIT = 1e30
_MASKED = -1e32


class MaskedDistribution(MaskableCategoricalDistribution):
    _log_probs: torch.Tensor | None

    @property
    def distribution(self) -> MaskableCategorical:  # type: ignore[override]
        return MaskableCategorical(logits=self._masked, masks=self._masks)

    def proba_distribution(self, action_logits: torch.Tensor) -> "MaskedDistribution":
        self._logits = action_logits.view(-1, self.action_dim)
        if not self._logits.detach().abs().max() < _MAX_LOGIT:
            raise RideMatchError("the network's scores are NaN or overflow: training has diverged, or an input is NaN")
        self.apply_masking(None)
        return self

    def apply_masking(self, masks: Any) -> None:
        self._masks, self._masked, self._log_probs = masks, self._logits, None
        if masks is not None:
            legal = torch.as_tensor(masks, dtype=torch.bool, device=self._logits.device).reshape(self._logits.shape)
            self._masked = torch.where(legal, self._logits, _MASKED)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self._normalised().gather(1, actions.long().view(-1, 1))[:, 0]

    def entropy(self) -> torch.Tensor:
        return -(self._masked.softmax(dim=1) * self._normalised()).sum(dim=1)

    def sample(self) -> torch.Tensor:
        """One draw for each lane; `torch.multinomial` takes one for each action."""
        cumulative = self._masked.detach().softmax(dim=1).cumsum(dim=1)
        total = cumulative[:, -1:]
        return torch.searchsorted(cumulative, torch.rand_like(total) * total, right=True)[:, 0]

    def mode(self) -> torch.Tensor:
        return self._masked.argmax(dim=1)

    def _normalised(self) -> torch.Tensor:
        if self._log_probs is None:
            self._log_probs = self._masked.log_softmax(dim=1)
        return self._log_probs
