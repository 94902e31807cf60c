"""Where the benchmark's old modules are now."""

HOMES = {
    "benchmark.episodes": "evaluation.episodes",
    "benchmark.evaluation": "evaluation.evaluation",
    "benchmark.intervals": "evaluation.intervals",
    "benchmark.page": "benchmark.ranking.page",
    "benchmark.plots": "benchmark.ranking.plots",
    "benchmark.reports": "benchmark.ranking.reports",
    "benchmark.user_policies": "benchmark.harness.user_policies",
}
