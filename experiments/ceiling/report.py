"""From the result file to the summary that ships, and to the docs' table."""

from pathlib import Path
from typing import Any

import numpy as np

from experiments.ceiling.pieces import BANDS

RESULTS = Path(__file__).parent.parent / "results/ceiling.csv"
_QUANTILES = {"least": 0, "p10": 0.1, "median": 0.5, "p90": 0.9, "most": 1}
_NO_GAP = 1e-6  # relative. Where greedy earns the bound, there is no gap to take a share of


def summarise(results: Path = RESULTS) -> dict[str, Any]:
    """What `ridematch_env.solvers._ceiling.bound_excess` describes."""
    rows = np.genfromtxt(results, delimiter=",", names=True)
    rows = rows[rows["bound"] - rows["greedy"] > _NO_GAP * np.abs(rows["greedy"])]
    shares = np.maximum(rows["bound"] - rows["optimum"], 0) / (rows["bound"] - rows["greedy"])
    summary: dict[str, Any] = {"assign": {}, "reject": {}}
    for allow_reject, by_band in enumerate(summary.values()):
        for band, (low, high) in (BANDS | {"all": (0, np.inf)}).items():
            in_band = (low <= rows["thickness"]) & (rows["thickness"] < high)
            chosen = shares[in_band & (rows["allow_reject"] == allow_reject)]
            if len(chosen):
                quantiles = {name: round(float(np.quantile(chosen, at)), 4) for name, at in _QUANTILES.items()}
                by_band[band] = {"markets": len(chosen), **quantiles}
    return summary


def ceiling_table() -> str:
    lines = ["| rejection | demand | markets | median | middle 80% | range |", "|:--|:--|--:|--:|--:|--:|"]
    for mode, by_band in summarise().items():
        for band, share in by_band.items():
            demand = band + (" ({:g} to {:g})".format(*BANDS[band]) if band in BANDS else "")
            lines.append(
                f"| {'allowed' if mode == 'reject' else 'not allowed'} | {demand} | {share['markets']} "
                f"| {share['median']:.0%} | {share['p10']:.0%} to {share['p90']:.0%} "
                f"| {share['least']:.0%} to {share['most']:.0%} |"
            )
    return "\n".join(lines)
