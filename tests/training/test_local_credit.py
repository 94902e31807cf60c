import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import shortest_path
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ridematch_env import RideMatchError, make_market, make_policy
from ridematch_env.benchmark.learning_track import learning_task
from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.training import AverageRewardPPO, CandidatePolicy, export_agent
from runs_in_process import Rehearsal


def rollout(env, steps, **options):
    """The buffer of an untrained model, and the infos of the arrivals in it."""
    model = AverageRewardPPO(CandidatePolicy, env, n_steps=steps, batch_size=steps, seed=0, **options)
    infos, step_async = [], env.step_async
    model.train, env.step_async = lambda: None, lambda actions: (infos.append(env.info), step_async(actions))
    return model.learn(1).rollout_buffer, infos


@pytest.mark.parametrize("hops", [1, 2, 3])
def test_returns_equal_a_sum_over_every_pair_of_steps(hops):
    market = make_market("uniform")
    buffer, infos = rollout(RideMatchVecEnv(market, 2, horizon=2), 400, credit_hops=hops, discount_minutes=1.5)
    types, times = (np.array([info[key] for info in infos]) for key in ("traveler_type", "time"))
    episodes = buffer.episode_starts.cumsum(axis=0)
    assert episodes.max() > 1

    seen = np.isin(market.match_types, types).all(axis=0)
    edges = np.zeros((market.num_types,) * 2)
    edges[*market.match_types[:, seen]] = 1
    distances = shortest_path(edges, directed=False, unweighted=True)
    own = buffer._own_rewards(1 - np.vstack([buffer.episode_starts[1:], [0, 0]]))
    means = [(own[types == kind].sum() + 10 * own.mean()) / ((types == kind).sum() + 10) for kind in types.ravel()]
    centred = own - np.reshape(means, own.shape)
    for lane in range(2):
        kind, time, episode = types[:, lane], times[:, lane], episodes[:, lane]
        counts = np.triu((distances[np.ix_(kind, kind)] <= hops) & (episode[:, None] == episode))
        expected = (counts * np.exp((time[:, None] - time) / 1.5)) @ centred[:, lane]
        np.testing.assert_allclose(10 * buffer.returns[:, lane], expected, atol=1e-3)


def test_own_rewards_add_up_to_the_envs_on_average():
    env = RideMatchVecEnv("uniform", 32, horizon=1e6, refusal=0.25)
    buffer, _ = rollout(env, 300, credit_hops=1, discount_minutes=np.inf)
    gaps = (buffer._own_rewards(np.ones_like(buffer.dts)) - buffer.env_rewards).sum(axis=0)
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    assert abs(gaps.mean()) < 4 * error < 0.2 * abs(buffer.env_rewards.sum(axis=0).mean())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: DummyVecEnv([lambda: RideMatchEnv("small")]), "needs a RideMatchVecEnv"),
        (lambda: RideMatchVecEnv("small", shaping=True), "no shaping"),
        (lambda: VecNormalize(RideMatchVecEnv("small"), norm_obs=False), "no VecNormalize"),
    ],
)
def test_local_credit_needs_the_envs_own_rewards(make, cause):
    with pytest.raises(RideMatchError, match=cause):
        AverageRewardPPO(CandidatePolicy, make(), n_steps=64, credit_hops=1).learn(1)


def test_a_saved_model_goes_on_with_local_credit(tmp_path):
    env = RideMatchVecEnv("small", 2)
    AverageRewardPPO(CandidatePolicy, env, n_steps=32, n_epochs=1, credit_hops=2).save(tmp_path / "model")
    assert AverageRewardPPO.load(tmp_path / "model", env).learn(1).rollout_buffer.hops == 2


def test_the_default_decay_is_measured_where_the_market_is_hidden():
    def learn(run):
        yield AverageRewardPPO(CandidatePolicy, run.sb3_env(32), n_steps=64, batch_size=2048, n_epochs=1).learn(1)

    task = learning_task("uniform", budget=2048)
    (turn,) = Rehearsal(learn, task).turns()
    assert turn.yielded.rollout_buffer.discount_minutes == pytest.approx(
        140 / task.market.rates.sum(), rel=4 / np.sqrt(2048)
    )


def test_confidence_scales_the_prior_and_every_copy_chooses_alike():
    env = RideMatchVecEnv("uniform", 64, index_features="bi")
    plain, model = (
        AverageRewardPPO(CandidatePolicy, env, n_steps=8, policy_kwargs={"residual": True, "confidence": confidence})
        for confidence in (1, 4)
    )
    observations = env.reset()
    logits = [each.policy.mlp_extractor.forward_actor(torch.tensor(observations)) for each in (plain, model)]
    assert torch.allclose(4 * logits[0], logits[1])

    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.3)
    copies, local = (export_agent(model).policy(env), make_policy(model, env)), 12 * 11 + 5
    for _ in range(30):
        actions, _ = model.predict(observations, deterministic=True, action_masks=env.action_masks())
        assert all((copy(observations[:, :local], env.info) == actions).all() for copy in copies)
        observations = env.step(actions)[0]
