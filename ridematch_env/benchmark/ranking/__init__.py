"""From records to a leaderboard.

`tables` ranks finished policies and `learners` the learning track, with the intervals of `uncertainty`. `reports` and
`learner_reports` put the results into `blocks`, which become Markdown or a `page` with `plots` and `curves`.
"""

from ridematch_env.benchmark.ranking.learners import Board, Curve, LearnerStanding, rank_learners
from ridematch_env.benchmark.ranking.tables import Division, Entry, Standing, TaskTable, rank_records

__all__ = [
    "Board",
    "Curve",
    "Division",
    "Entry",
    "LearnerStanding",
    "Standing",
    "TaskTable",
    "rank_learners",
    "rank_records",
]
