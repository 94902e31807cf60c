"""The import paths that a release documented, or that its pickles name; and that no imports go in a circle."""

import graphlib
import importlib

import grimp
import pytest

from ridematch_env import training
from ridematch_env._released import HOMES

DOCUMENTED = {
    "benchmark": "Estimate Evaluation Record evaluate load_record load_records",
    "benchmark.learning_track": "LearningRun load_learning_records run_learners",
    "benchmark.ranking": "TaskTable rank_learners rank_records",
    "benchmark.ranking.reports": "markdown_table task_sheet",
    "benchmark.records": "setting_key",
    "benchmark.running": "DEFAULT_TIMEOUT run_benchmark verify_record",
    "benchmark.tasks": "UNCERTAIN_OPTIONS custom_task",
    "envs.registration": "ENV_IDS",
    "learning": "AverageRewardPPO CandidatePolicy MarginalLearner Validator ValueLearner export_agent warm_start",
    "learning.ppo_runs": "PPOArgs train",
    "learning.runs": "Run RunArgs run_script",
    "learning.training_markets": "GENERATED CitiesValidator",
    "scenarios.trips": "TripImport import_districts import_trips",
}


@pytest.mark.parametrize("path", DOCUMENTED)
def test_a_documented_path_works(path):
    module = importlib.import_module(f"ridematch_env.{path}")
    assert [name for name in DOCUMENTED[path].split() if not hasattr(module, name)] == []


def test_learning_is_another_name_for_training():
    from ridematch_env import learning

    assert learning.__all__ == training.__all__
    assert [name for name in training.__all__ if getattr(learning, name) is not getattr(training, name)] == []


def test_no_module_imports_itself_by_way_of_others():
    """import-linter compares siblings, so it misses a circle through a package's own `__init__`."""
    graph = grimp.build_graph("ridematch_env", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_every_old_path_has_a_home():
    for old, homes in HOMES.items():
        assert importlib.import_module(old).__name__ == old
        assert [importlib.import_module(home).__name__ for home in homes] == homes
