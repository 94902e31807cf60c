"""The seven learners of agents/learners/, and their published records."""

import ast
import runpy
from dataclasses import replace

import pytest

import ridematch_env
from ridematch_env import evaluate
from ridematch_env.benchmark.harness.digests import source_digest
from ridematch_env.benchmark.harness.worker import seed_globals
from ridematch_env.benchmark.learning_track import learning_task, load_learning_records
from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.learning_track.training import train
from support import ROOT, standard_error

RUNS, TASKS = TRACKS["shown"].runs, TRACKS["shown"].task_names
FILES = {path.stem: path for path in sorted(ROOT.glob("agents/learners/*.py"))}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_each_uses_its_first_stage_and_beats_chance(name):
    task = replace(learning_task("uniform", budget=4096, validation=True), episodes=4)

    def rates(policy):
        return evaluate(policy, task.market, seeds=task.seeds, **task.env_options).per_seed()

    seed_globals(0)
    [reached] = train(runpy.run_path(FILES[name])["learn"], task, 0, Meter(0, lambda steps: None), lambda agent: agent)
    leads = rates(reached.reward_rates) - rates("bi" if name == "marginal" else "random")
    assert reached.steps == 4096
    assert leads.mean() > 3 * standard_error(leads)


@pytest.mark.parametrize("name", FILES)
def test_each_imports_only_public_names(name):
    for node in ast.walk(ast.parse(FILES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(ridematch_env.__name__):
            assert {alias.name for alias in node.names} <= set(__import__(node.module, fromlist=["*"]).__all__)


def test_the_warm_learner_differs_from_its_twin_only_by_its_start():
    cold, warm = (runpy.run_path(FILES[name]) for name in ("ppo_average", "ppo_warm"))
    assert (warm["PLAN"], warm["SETTINGS"]) == (cold["PLAN"], cold["SETTINGS"])
    assert (warm["learn"].informed, hasattr(cold["learn"], "informed")) == (True, False)


def test_the_published_records_are_whole_and_of_these_files(monkeypatch):
    monkeypatch.chdir(ROOT)
    records = load_learning_records([ROOT / "baselines/learning"]).values()
    assert sorted((record.learner, record.task, record.run) for record in records) == sorted(
        (name, task, run) for name in FILES for task in TASKS for run in range(RUNS)
    )
    assert {record.failure for record in records} == {None}
    assert {(record.source, record.digest) for record in records} == {
        (source, source_digest(source)) for source in (f"agents/learners/{name}.py:learn" for name in FILES)
    }
