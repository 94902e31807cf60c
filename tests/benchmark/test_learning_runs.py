"""What a learner is given: no step goes uncounted, and no episode is another run's or a held-out one."""

import copy
import multiprocessing
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

import ridematch_env
from ridematch_env import RideMatchError
from ridematch_env.benchmark.learning_track import isolation, learning_task
from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.benchmark.learning_track.tracks import FIRST_VALIDATION_SEED, TRACKS
from ridematch_env.benchmark.learning_track.training import train
from ridematch_env.training import validation_seeds
from user_learners import first_legal

TASKS = {task.name: task for task in TRACKS["shown"].tasks}


def within(body, task="small", seed=0, informed=False, budget=4096):
    """What `body(run)` gives, as the first stage of a learner."""
    seen = []

    def learn(run):
        seen.append(body(run))
        yield first_legal

    learn.informed = informed
    train(learn, learning_task(task, budget=budget), seed, Meter(seed), lambda policy: [])
    return seen[0]


def test_the_budget_is_the_designs():
    assert list(TASKS) == ["small", "uniform", "melbourne", "uniform-refusals"]
    assert np.cumsum(TASKS["small"].stages).tolist() == [4096, 16384, 65536, 262144, 1048576]
    assert learning_task("small", budget=20_000).stages == (4096, 12288, 3616)
    assert validation_seeds(1)[0] == FIRST_VALIDATION_SEED == learning_task("small", validation=True).seeds[0]


COPIES = {
    "wrapper": gym.wrappers.RecordEpisodeStatistics,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda env: pickle.loads(pickle.dumps(env)),
    "fork": lambda env: env.fork(1),
    "copy of a fork of a fork": lambda env: copy.deepcopy(env.fork().fork(minutes=5)),
}


@pytest.mark.parametrize("make", COPIES.values(), ids=COPIES)
def test_copies_and_forks_count(make):
    def body(run):
        env = run.env()
        env.reset()
        twin = make(env)
        for each in (env, twin, twin):
            each.reset()
            each.step(1)
        env.action_masks()
        return run.steps, run.remaining

    assert within(body) == (3, 4093)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_env_counts_the_arrivals_that_it_decides(mode):
    def body(run):
        env = copy.deepcopy(run.vector_env(3, autoreset_mode=mode))
        env.reset(seed=0)
        endings = [env.step(np.ones(3, int))[3].sum() for _ in range(500)]
        return run.steps, sum(endings[:-1])

    steps, endings = within(body)
    assert endings >= 3
    assert steps == 1500 - endings * (mode == "NextStep")


def test_stable_baselines3_counts_as_we_do():
    from stable_baselines3 import A2C
    from stable_baselines3.common.env_util import make_vec_env

    def body(run):
        models = [A2C("MlpPolicy", env, n_steps=8) for env in (run.sb3_env(4), make_vec_env(run.env, 2), run.env())]
        return [(model.learn(64).num_timesteps, run.steps) for model in models]

    assert within(body) == [(64, 64), (64, 128), (64, 192)]


def _own_env(run):
    gym.make("RideMatch-Small-v0").reset()


def _fork_of_own_env(run):
    observation, info = run.env(observation="full").reset()
    ridematch_env.envs.RideMatchEnv(run.market, observation="full").fork(observation=observation, info=info)


MISTAKES = {
    "gym.make": (_own_env, "would not be counted"),
    "gym.make_vec": (lambda run: gym.make_vec("RideMatch-Small-v0", 2).reset(), "would not be counted"),
    "fork": (_fork_of_own_env, "would not be counted"),
    "compiled": (lambda run: ridematch_env.evaluate("bi", run.market, seeds=2), "would not be counted"),
    "evaluate": (lambda run: ridematch_env.evaluate(first_legal, run.env()), "would not be counted"),
    "horizon": (lambda run: run.env(horizon=1e6), "horizon belongs to the task"),
    "truth": (lambda run: run.env().true_market(), "hidden truth"),
    "lanes' truth": (lambda run: run.vector_env(2).call("true_market"), "hidden truth"),
}


@pytest.mark.parametrize(("body", "message"), MISTAKES.values(), ids=MISTAKES)
def test_even_an_informed_learner_has_no_other_experience(body, message):
    with pytest.raises(RideMatchError, match=message):
        within(body, informed=True)
    _own_env(None)  # the guard went with the run


@pytest.mark.parametrize(
    "body",
    [
        lambda run: run.market,
        lambda run: run.env().market.rates,
        lambda run: run.env(observation="wide"),
        lambda run: run.vector_env(2, observation="full"),
        lambda run: run.sb3_env(2, index_features="bi"),
        lambda run: run.sb3_env(2, shaping=True),
        lambda run: run.vector_env(2).queues(),
        lambda run: ridematch_env.make_policy("bi", run.env()),
    ],
)
def test_only_an_informed_learner_is_told_the_market(body):
    within(body, informed=True)
    with pytest.raises(RideMatchError, match=r"learn\.informed = True"):
        within(body)


def test_a_scratch_learner_can_unpack_its_observations():
    parts = within(lambda run: ridematch_env.unpack_observation((env := run.env()).reset()[0], env))
    assert parts["reward"][parts["legal"]].min() > 0


def _step_and_report(env, results):
    try:
        env.step(1)
    except RideMatchError as error:
        results.put(str(error))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_an_env_in_another_process_refuses_to_step():
    def body(run):
        env, context = run.env(), multiprocessing.get_context("fork")
        env.reset()
        child = context.Process(target=_step_and_report, args=(env, results := context.Queue()))
        child.start()
        return results.get(timeout=60), pickle.dumps(env)

    message, stale = within(body)
    assert "run.sb3_env(n)" in message
    with pytest.raises(RideMatchError):
        pickle.loads(stale).step(1)


def test_a_step_too_many_fails_the_run_even_if_it_is_caught():
    def body(run):
        env = run.vector_env(4)
        env.reset()
        for _ in range(2):
            env.step(np.ones(4, int))
        with pytest.raises(RideMatchError):
            env.step(np.ones(4, int))

    with pytest.raises(RideMatchError, match="ends at 8 steps, and the learner went on to 12"):
        within(body, budget=8)


@pytest.mark.parametrize("seed", [None, 0, 1_000_000, 2**32, 2**128])
def test_episodes_are_the_runs_own(seed):
    def first_times(run):
        single, vector, sb3 = run.env(), run.vector_env(2), run.sb3_env(2)
        if seed is not None:
            sb3.seed(seed)
        sb3.reset()
        times = [single.reset(seed=seed)[1]["time"], *vector.reset(seed=seed)[1]["time"], *sb3.info["time"]]
        return [*times, single.fork(seed).step(1)[4]["dt"], single.reset()[1]["time"]]

    task = TASKS["small"]
    env = task.make_env()
    held_out = {env.reset(seed=each)[1]["time"] for each in (*task.seeds[:3], *validation_seeds(3))}
    first, second = within(first_times), within(first_times, seed=1)
    assert first == within(first_times)
    assert not set(first) & (set(second) | held_out)


def test_a_learner_that_ends_early_keeps_its_last_score_and_one_that_goes_on_is_stopped():
    def early(run):
        yield from (1, 2)

    def endless(run):
        env = run.vector_env(4096, autoreset_mode="SameStep")
        env.reset()
        while True:
            env.step(np.ones(4096, int))
            yield run.steps

    task = learning_task("small", budget=65_536)
    for learn, scores in ((early, [1, 2, 2]), (endless, [4096, 8192, 12288])):
        assert [each.reward_rates for each in train(learn, task, 0, Meter(0), lambda score: score)] == scores


def test_what_follows_the_last_yield_runs():
    saved = []

    def learn(run):
        yield first_legal
        saved.append(run.steps)

    train(learn, learning_task("small", budget=8), 0, Meter(0), lambda policy: [])
    assert saved == [0]


@pytest.mark.parametrize(
    ("learn", "message"), [(lambda run: first_legal, "must yield"), (lambda run: (x for x in ()), "first yield")]
)
def test_a_learner_must_yield(learn, message):
    with pytest.raises(RideMatchError, match=message):
        train(learn, TASKS["small"], 0, Meter(0), lambda policy: [])


def test_a_policy_cannot_learn_on_while_it_is_scored():
    def learn(run):
        env = run.env()
        env.reset()
        yield lambda: env.step(1)

    with pytest.raises(RideMatchError, match="while it is scored"):
        train(learn, TASKS["small"], 0, Meter(0), lambda policy: policy())


class _Counter:
    calls = 0

    def __call__(self):
        import torch

        self.calls += 1
        return [self.calls, random.random(), np.random.random(), torch.rand(1).item()]  # noqa: NPY002


@pytest.mark.parametrize("forks", [True, False])
def test_scoring_leaves_a_policy_and_the_global_streams_alone(forks, monkeypatch):
    if forks and not isolation.can_fork():
        pytest.skip("needs fork")
    monkeypatch.setattr(isolation, "can_fork", lambda: forks)
    import torch

    policy = _Counter()
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2], torch.get_rng_state()  # noqa: NPY002
    assert isolation.leaving_no_trace(lambda each: each(), policy)[0] == 1
    after = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2], torch.get_rng_state()  # noqa: NPY002
    assert (policy.calls, before[:3]) == (0, after[:3])
    assert before[3].equal(after[3])
