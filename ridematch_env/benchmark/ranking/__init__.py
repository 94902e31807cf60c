"""From records to a leaderboard: ranked tables, and their reports and plots."""

from ridematch_env.benchmark.ranking.tables import Division, Entry, Standing, TaskTable, rank_records

__all__ = ["Division", "Entry", "Standing", "TaskTable", "rank_records"]
