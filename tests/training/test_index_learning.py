import runpy
from collections import deque

import numpy as np

from ridematch_env.solvers import market_arms, whittle_indices
from support import ROOT

SCRIPT = ROOT / "agents/index_learning.py"


def test_the_learned_indices_near_the_exact_ones():
    arms = [arm | {"capacity": 1} for arm in market_arms("small")[:1]]
    [learned] = deque(runpy.run_path(SCRIPT)["learn"](arms, 5_000, seed=0), maxlen=1)
    exact = [whittle_indices(**arm) for arm in arms]
    assert np.abs(learned - exact).max() < 0.1 * np.ptp(exact)


def test_the_script_reports_and_plots(tmp_path, capsys):
    runpy.run_path(SCRIPT)["main"](12, 0, tmp_path / "new")
    assert ", BI 10.664: " in capsys.readouterr().out
    assert (tmp_path / "new/index_learning.png").read_bytes().startswith(b"\x89PNG")
