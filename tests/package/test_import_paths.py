"""The benchmark's released import paths."""

import importlib

import pytest

RELEASED = {
    "": "Estimate Evaluation Record evaluate load_record load_records",
    ".episodes": "run_episodes is_compiled",
    ".evaluation": "Evaluation evaluate MEASURES",
    ".intervals": "Estimate estimate",
    ".page": "to_html",
    ".plots": "overall_plot task_plot",
    ".ranking": "rank_records Division Entry Standing TaskTable",
    ".records": "Record RESULT_KEYS load_record record_path save_record",
    ".reports": "markdown_table to_csv to_markdown",
    ".running": "DEFAULT_TIMEOUT run_benchmark verify_record",
    ".tasks": "FULL_SUITE SUITES Task custom_task find_task",
    ".user_policies": "load_policy",
}


@pytest.mark.parametrize("path", RELEASED)
def test_released_import_paths_work(path):
    module = importlib.import_module(f"ridematch_env.benchmark{path}")
    assert [name for name in RELEASED[path].split() if not hasattr(module, name)] == []
