"""The packed network and its distribution, against plain dense torch and sb3-contrib's own."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import MaskableCategorical
from scipy import stats
from stable_baselines3.common.vec_env import VecMonitor

from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.policies.models.masked_distribution import MaskedDistribution
from ridematch_env.policies.network import CONTEXT_COLUMNS
from ridematch_env.training import AverageRewardPPO, CandidatePolicy
from support import random_market


def densely(policy, observations, actions, masks):
    """`evaluate_actions`, on every slot, padding too."""
    towers, slots = policy.mlp_extractor, masks.shape[1] - 1
    rows = observations[:, : slots * 11].reshape(-1, slots, 11)
    context = observations[:, slots * 11 :][:, list(CONTEXT_COLUMNS)]
    inputs, legal = torch.cat([rows, context[:, None].expand(-1, slots, -1)], dim=2), rows[..., :1]
    counts = legal.sum(dim=1).clamp(min=1)
    embedded = towers.actor["refine"](towers.actor["embed"](inputs).relu()).relu()
    mean = (embedded * legal).sum(dim=1) / counts
    compared = towers.actor["compare"](torch.cat([embedded, mean[:, None].expand_as(embedded)], dim=2)).relu()
    logits = torch.cat([towers.actor["reject"](mean), towers.actor["score"](compared)[..., 0]], dim=1)
    distribution = MaskableCategorical(logits=logits, masks=masks)
    summary = torch.cat([(towers.critic_embed(inputs) * legal).sum(dim=1) / counts, context, counts.log()], dim=1)
    return policy.value_net(towers.critic_head(summary)), distribution.log_prob(actions), distribution.entropy()


def test_outputs_and_gradients_equal_a_dense_networks():
    env = RideMatchVecEnv(random_market(2, matches=6, capacity=1), 64, allow_reject=True)
    policy = MaskablePPO(CandidatePolicy, env, seed=0).policy
    for parameter in policy.parameters():
        torch.nn.init.normal_(parameter, 0, 0.3)
    observations = env.reset()
    for _ in range(20):
        observations = env.step(policy.predict(observations, action_masks=env.action_masks())[0])[0]
    masks = env.action_masks()
    assert {0, 1, 2} <= set(masks[:, 1:].sum(axis=1))
    batch = (torch.tensor(observations), torch.tensor(policy.predict(observations, action_masks=masks)[0]), masks)
    weights, results = torch.randn(3, 64), []
    for outputs in (policy.evaluate_actions(*batch), densely(policy, *batch)):
        loss = (weights * torch.stack([output.ravel() for output in outputs])).sum()
        results.append([*outputs, *torch.autograd.grad(loss, list(policy.parameters()))])
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-4)


def test_samples_follow_the_masked_probabilities():
    torch.manual_seed(0)
    logits, legal = torch.tensor([9.0, 0.0, 1.0, 9.0, -1.0, 9.0]), np.array([0, 1, 1, 0, 1, 0], bool)
    distribution = MaskedDistribution(6).proba_distribution(logits.repeat(20_000, 1))
    distribution.apply_masking(np.tile(legal, (20_000, 1)))
    counts, weights = np.bincount(distribution.sample(), minlength=6), np.exp([0, 1, -1])
    assert not counts[~legal].any()
    assert stats.chisquare(counts[legal], 20_000 * weights / weights.sum()).pvalue > 0.001


def test_finished_episodes_are_logged_and_the_gain_is_the_envs():
    env = VecMonitor(RideMatchVecEnv("small", 4, horizon=2))
    totals = np.zeros(3)

    def add_up(variables, _):
        totals[:] += variables["dones"].sum(), variables["rewards"].sum(), sum(i["dt"] for i in variables["infos"])
        return True

    model = AverageRewardPPO(CandidatePolicy, env, n_steps=64, n_epochs=1, seed=0).learn(256, add_up)
    assert len(model.ep_info_buffer) == totals[0] > 4
    assert model.rollout_buffer.gain == pytest.approx(totals[1] / totals[2])
