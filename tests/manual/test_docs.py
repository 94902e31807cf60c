import json
import re
import shlex
import sys

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO

from experiments.paper import figures
from experiments.publishing import publish
from experiments.speed import peers
from ridematch_env import evaluate, load_scenario, make_market, make_policy
from support import ROOT, standard_error

PAGES = [
    ROOT / "README.md",
    *(ROOT / name / "README.md" for name in ("baselines", "agents", "agents/learners", "experiments")),
    *sorted(ROOT.glob("docs/*.md")),
]


def examples(page):
    return re.findall(r"(?ms)^```(python|sh|json)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = {}
    for language, code in examples(page):
        if language == "sh":
            for line in code.splitlines():
                status, _, err = cli(*shlex.split(line)[1:])
                assert status == 0, (line, err)
        elif language == "json":
            (tmp_path / "example.json").write_text(code)
            assert load_scenario(tmp_path / "example.json").name == json.loads(code)["name"]
        elif module := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / module[1]).write_text(code)
        else:
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_published_tables_equal_their_records():
    for path, content in publish.generated_files().items():
        assert path.read_text(encoding="utf-8") == content, (
            f"{path} is out of date: run experiments/publishing/publish.py"
        )


@pytest.mark.slow
def test_the_readme_shows_what_make_run_prints(cli):
    command = re.search(r"ridematch (evaluate .*)", (ROOT / "Makefile").read_text(encoding="utf-8"))[1]
    shown = re.search(r"(?ms)^```text\n( policy .*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"))[1]
    printed = [line.split() for line in cli(*command.split())[1].splitlines()]
    assert [line.split() for line in shown.splitlines()] == [
        line for line in printed if line[:1] in (["policy"], ["bi"], ["myopic"], ["jlq"])
    ]


def test_the_recording_is_small():
    assert (ROOT / "docs/images/melbourne.gif").stat().st_size < 2_000_000


@pytest.mark.slow
def test_the_sb3_entry_example(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MaskablePPO("MlpPolicy", gym.make("RideMatch-Small-v0"), seed=0).save("model.zip")
    arguments = ("--quick", "--task", "small", "--no-references", "--workers", 1, "--json")
    status, out, _ = cli("benchmark", "--out", "results", *arguments, "--policy", f"{ROOT}/agents/sb3_entry.py:make")
    assert (status, json.loads(out)["results"][0]["episodes"]) == (0, 16)


@pytest.mark.slow
def test_the_papers_figures_are_drawn(tmp_path):
    figures.main(tmp_path, episodes=2, zetas=[4])
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in (publish.RESULTS / "paper").iterdir()}


def test_the_simpy_peer_simulates_the_same_market():
    market = make_market("small")
    theirs = [peers.simpy_episode(market, make_policy("bi", market).scores, seed)[0] / 600 for seed in range(30)]
    ours = evaluate("bi", market, seeds=300).per_seed()
    assert abs(np.mean(theirs) - ours.mean()) < 4 * np.hypot(standard_error(theirs), standard_error(ours))
