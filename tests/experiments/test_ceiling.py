import json

import numpy as np
import pytest

from experiments.ceiling import measure, report
from ridematch_env.solvers._ceiling import bound_excess, ceiling_note, optimum_shares, shares_sheet


def test_the_shipped_summary_follows_the_result_file():
    assert {"bound": bound_excess(), "agents": optimum_shares()} == report.summarise()
    assert bound_excess()["assign"]["all"]["markets"] == measure.MARKETS
    assert f"a median of {bound_excess()['assign']['all']['median']:.0%} of the gap" in ceiling_note()


def test_what_the_notes_say_of_marginal_is_so():
    def median(name, mode, band):
        return optimum_shares()[mode][band]["agents"][name]["median"]

    for mode in ("assign", "reject"):
        assert min(median("marginal", mode, band) for band in ("thin", "medium")) > 0.99
        assert median("marginal", mode, "thick") < min(0.95, median("priced", mode, "thick") + 0.01)
        assert median("marginal", mode, "Small") < median("priced", mode, "Small")
        assert (median("marginal", mode, "Small") < median("bi", mode, "Small")) == (mode == "reject")
    assert median("marginal", "reject", "thick") < median("priced", "reject", "thick") - 0.01
    header, rows, _ = shares_sheet()
    assert dict(zip(header, rows[-1], strict=True))["bi"] == f"{median('bi', 'reject', 'Small'):.1%}"


def test_the_first_market_measures_as_published(tmp_path):
    measure.main(1, tmp_path / "rows.csv", tmp_path / "summary.json")
    now, published = (np.loadtxt(file, delimiter=",", skiprows=1) for file in (tmp_path / "rows.csv", report.RESULTS))
    np.testing.assert_allclose(now, published[:4], atol=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text())["bound"]["assign"].keys() == {"thin", "all"}
    *agents, optimum, bound = published[:, 5:].T
    assert (agents <= optimum + 1e-6).all() and (optimum <= bound + 1e-6).all()


def test_shares_by_hand(tmp_path):
    rows = ["0,0,0.05,10,19,20,13", "1,0,5,-4,-3,0,-5", "2,0,5,7,7,7,7", "2,1,5,0,1,2,1", "-1,0,5,0,4,9,1"]
    header = ",".join(["market,allow_reject,thickness,greedy,optimum,bound", *report.AGENTS])
    (tmp_path / "rows.csv").write_text("\n".join([header, *(row + row[row.rindex(",") :] * 5 for row in rows)]))
    summary, shares = report.summarise(tmp_path / "rows.csv").values()
    assert {band: group["agents"]["bi"]["median"] for band, group in shares["assign"].items()} == pytest.approx(
        {"thin": 1 / 3, "thick": -1, "all": -1 / 3, "Small": 0.25}, abs=1e-4
    )
    assert {band: share["median"] for band, share in summary["assign"].items()} == pytest.approx(
        {"thin": 0.1, "thick": 0.75, "all": 0.425}
    )
    assert (summary["reject"]["all"]["markets"], summary["reject"]["all"]["most"]) == (1, 0.5)
