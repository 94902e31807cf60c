"""From the result file to the summary that ships, and to the docs' tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.ceiling.pieces import BANDS
from ridematch_env.benchmark.ranking.reports import markdown_table
from ridematch_env.solvers._ceiling import shares_sheet

RESULTS = Path(__file__).parent.parent / "results/ceiling.csv"
AGENTS = ("random", "jlq", "myopic", "bi", "priced", "marginal")  # each is measured from greedy
SMALL = -1  # the built-in market's number in the result file
_QUANTILES = {"least": 0, "p10": 0.1, "median": 0.5, "p90": 0.9, "most": 1}
_NO_GAP = 1e-6  # relative. Where greedy reaches the ceiling, there is no gap to take a share of


def summarise(results: Path = RESULTS) -> dict[str, Any]:
    """What `ridematch_env.solvers._ceiling` reads: `bound_excess` and `optimum_shares` describe the two parts."""
    rows = np.genfromtxt(results, delimiter=",", names=True)
    summary: dict[str, Any] = {part: {"assign": {}, "reject": {}} for part in ("bound", "agents")}
    for mode, band, group in _groups(rows[rows["market"] != SMALL], "bound"):
        excess = np.maximum(group["bound"] - group["optimum"], 0) / (group["bound"] - group["greedy"])
        summary["bound"][mode][band] = {"markets": len(group), **_quantiles(excess, *_QUANTILES)}
    for mode, band, group in _groups(rows, "optimum"):
        shares = {name: (group[name] - group["greedy"]) / (group["optimum"] - group["greedy"]) for name in AGENTS}
        agents = {name: _quantiles(share, "p10", "median") for name, share in shares.items()}
        summary["agents"][mode][band] = {"markets": len(group), "agents": agents}
    return summary


def _groups(rows: np.ndarray, ceiling: str) -> Iterator[tuple[str, str, np.ndarray]]:
    """The rows in which `ceiling` is above greedy, by rule and by band. Small is a band of its own."""
    rows = rows[rows[ceiling] - rows["greedy"] > _NO_GAP * np.abs(rows["greedy"])]
    pieces, thickness = rows["market"] != SMALL, rows["thickness"]
    bands = {band: pieces & (low <= thickness) & (thickness < high) for band, (low, high) in BANDS.items()}
    for allow_reject, mode in enumerate(("assign", "reject")):
        for band, in_band in (bands | {"all": pieces, "Small": ~pieces}).items():
            if len(group := rows[in_band & (rows["allow_reject"] == allow_reject)]):
                yield mode, band, group


def _quantiles(shares: np.ndarray, *names: str) -> dict[str, float]:
    return {name: round(float(np.quantile(shares, _QUANTILES[name])), 4) for name in names}


def shares_table() -> str:
    header, rows, _ = shares_sheet(summarise()["agents"])
    return markdown_table(header, rows)


def ceiling_table() -> str:
    lines = ["| rejection | demand | markets | median | middle 80% | range |", "|:--|:--|--:|--:|--:|--:|"]
    for mode, by_band in summarise()["bound"].items():
        for band, share in by_band.items():
            demand = band + (" ({:g} to {:g})".format(*BANDS[band]) if band in BANDS else "")
            lines.append(
                f"| {'allowed' if mode == 'reject' else 'not allowed'} | {demand} | {share['markets']} "
                f"| {share['median']:.0%} | {share['p10']:.0%} to {share['p90']:.0%} "
                f"| {share['least']:.0%} to {share['most']:.0%} |"
            )
    return "\n".join(lines)
