"""Where the benchmark's old modules are now."""

HOMES = {
    "benchmark.episodes": "evaluation.episodes",
    "benchmark.evaluation": "evaluation.evaluation",
    "benchmark.intervals": "evaluation.intervals",
}
