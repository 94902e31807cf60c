import json

import numpy as np
import pytest

from experiments.ceiling import measure, report
from ridematch_env.solvers._ceiling import bound_excess, ceiling_note
from support import ROOT


def test_the_shipped_summary_and_the_docs_follow_the_result_file():
    assert bound_excess() == report.summarise()
    assert bound_excess()["assign"]["all"]["markets"] == measure.MARKETS
    assert f"a median of {bound_excess()['assign']['all']['median']:.0%} of the gap" in ceiling_note()
    assert report.ceiling_table() in (ROOT / "docs/solvers.md").read_text(encoding="utf-8")


def test_the_first_market_measures_as_published(tmp_path):
    measure.main(1, tmp_path / "rows.csv", tmp_path / "summary.json")
    now, published = (np.loadtxt(file, delimiter=",", skiprows=1) for file in (tmp_path / "rows.csv", report.RESULTS))
    np.testing.assert_allclose(now, published[:2], atol=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text())["assign"].keys() == {"thin", "all"}
    greedy, optimum, bound = published[:, -3:].T
    assert (greedy <= optimum + 1e-6).all() and (optimum <= bound + 1e-6).all()


def test_shares_by_hand(tmp_path):
    rows = ["allow_reject,thickness,greedy,optimum,bound", "0,0.05,10,19,20", "0,5,-4,-3,0", "0,5,7,7,7", "1,5,0,1,2"]
    (tmp_path / "rows.csv").write_text("\n".join(rows))
    summary = report.summarise(tmp_path / "rows.csv")
    assert {band: share["median"] for band, share in summary["assign"].items()} == pytest.approx(
        {"thin": 0.1, "thick": 0.75, "all": 0.425}
    )
    assert (summary["reject"]["all"]["markets"], summary["reject"]["all"]["most"]) == (1, 0.5)
