"""How loose the upper bound was on markets that can be solved exactly. experiments/ceiling/ measures it."""

import json
from pathlib import Path
from typing import Any

SUMMARY = Path(__file__).with_name("ceiling.json")


def bound_excess() -> dict[str, Any]:
    """Statistics of (bound − optimum) / (bound − greedy), the share of the gap that no policy can close.

    Keyed by "assign" or "reject" (rejection allowed), then by "all", "thin", "medium" or "thick". Each holds the
    number of `markets`, and the `least`, `p10`, `median`, `p90` and `most` of the share.
    """
    return json.loads(SUMMARY.read_text(encoding="utf-8"))


def ceiling_note() -> str:
    """A few plain sentences for a leaderboard."""
    summary = bound_excess()
    shares, with_rejection = summary["assign"], summary["reject"]["all"]
    overall, by_band = shares["all"], [f"{shares[band]['median']:.0%}" for band in ("thin", "medium", "thick")]
    return (
        f"Where the ceiling is the upper bound, 100% is probably out of reach. On {overall['markets']} random markets "
        f"small enough to solve exactly, a median of {overall['median']:.0%} of the gap from greedy to the bound lay "
        f"above the optimum (range {overall['least']:.0%} to {overall['most']:.0%}): {by_band[0]} with thin demand, "
        f"{by_band[1]} with medium and {by_band[2]} with thick. With rejection allowed, the median was "
        f"{with_rejection['median']:.0%}. A whole city's share may differ."
    )
