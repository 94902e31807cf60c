"""Warnings about rows that were left out."""

from ridematch_env.importing.demand.counting import ELSEWHERE, HELD_OUT, REASONS, Tally
from ridematch_env.importing.reading.cell_values import listed


def about_unknown_ids(ids: list[str]) -> list[str]:
    return [f"the zone table has no location for {listed(ids)}, so trips there were dropped"] if ids else []


def about_dropped(tally: Tally, by_zone: bool) -> list[str]:
    """A note if most trips were dropped. Held-out ones are not lost."""
    lost = {reason: tally.dropped_trips[reason] for reason in REASONS[: REASONS.index(HELD_OUT)]}
    share = sum(lost.values()) / (sum(tally.dropped_trips.values()) + tally.counts.sum())
    if share <= 0.5:
        return []
    worst = max(lost, key=lambda reason: lost[reason])
    advice = ". --cluster merges all zones into districts, and --districts keeps more" * (
        worst == ELSEWHERE and by_zone
    )
    return [f"most trips were dropped ({share:.0%}), above all for this reason: {worst}{advice}"]
