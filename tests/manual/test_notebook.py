"""The tutorial's cells run here without Jupyter, on a smaller budget. `make notebook` runs it in full."""

import json

import matplotlib.pyplot as plt
import pytest

from support import ROOT

CELLS = json.loads((ROOT / "docs/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown, names = [], {}
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf().canvas.draw()))
    for cell in CODE:
        first, *rest = cell["source"]
        if first.startswith("%%writefile"):
            (tmp_path / first.split()[1]).write_text("".join(rest))
            continue
        exec(compile("".join(cell["source"]), "tutorial.ipynb", "exec"), names)
        if "parameters" in cell["metadata"].get("tags", ()):
            names.update(BUDGET=4096, RUNS=1, DAYS=2)
    plt.close("all")
    assert (names["records"][0].steps, len(names["theirs"]), len(shown)) == ([4096], 8, 2)
    assert names["results"]["greedy"].reward_rate < names["results"]["marginal"].reward_rate
    assert names["mine"].rates[0].mean > names["mine"].references["random"].mean


def test_the_stored_outputs_are_of_one_whole_run():
    assert [cell["execution_count"] for cell in CODE] == list(range(1, len(CODE) + 1))
    assert all(
        output["output_type"] != "error" and output.get("name") != "stderr"
        for cell in CODE
        for output in cell["outputs"]
    )
