"""The tables of docs/marginal.md and docs/uncertain.md."""

import json
from collections.abc import Iterable
from typing import Any

from experiments.training.report_marginal import RESULTS, SEEDS
from ridematch_env.benchmark import Estimate, Record
from ridematch_env.benchmark.ranking.reports import markdown_table
from ridematch_env.benchmark.tasks import SUITES
from ridematch_env.evaluation.intervals import estimate

_RUNS = [f"run {seed}" for seed in SEEDS]
_IMPORTS = ("Chicago, 100,000 a day", "New York, 200,000 a day")


def tables(records: Iterable[Record]) -> dict[str, str]:
    results, records = json.loads(RESULTS.read_text(encoding="utf-8")), list(records)
    generated, imported, (small, new_york) = results["cities"][:-2], results["cities"][-2:], results["own"]
    wins = [_wins([Estimate(*city["leads"][run]) for city in generated]) for run in SEEDS]
    optimum = small["optimum"]
    shares = [f"{1 + mean / optimum:.2%} ± {100 * (high - mean) / optimum:.2f}" for mean, (_, high) in small["optimal"]]
    beyond = [
        ("generated-0 to generated-19", "generated markets", *wins),
        *((name, "generated markets", *_leads(row)) for name, row in zip(_IMPORTS, imported, strict=True)),
        (_IMPORTS[1], "itself", *_leads(new_york)),
        ("Small", "itself", *_leads(small)),
        ("Small, as a share of the optimum", "itself", *shares),
    ]
    races = [
        (row["what"], f"{max(row['seconds']):.0f}", row["rival"], *(_leads(row) + [""] * len(SEEDS))[: len(SEEDS)])
        for row in results["races"]
    ]
    presets = [task.name for task in SUITES["v2"] if task.uncertain]
    return {
        "marginal-tasks": _above_bi(records, "v1", [task.name for task in SUITES["v1"]], ("priced", "learned")),
        "marginal-presets": _above_bi(records, "v2", presets, ("ppo-wide", "bi-adaptive")),
        "marginal-beyond": markdown_table(("market", "trained on", *_RUNS), beyond),
        "marginal-races": markdown_table(("script", "seconds, at most", "rival", *_RUNS), races, 1),
    }


def _above_bi(records: list[Record], suite: str, tasks: list[str], rivals: tuple[str, ...]) -> str:
    rows = []
    for task in tasks:
        rates = {
            record.source: record.reward_rates for record in records if (record.suite, record.task) == (suite, task)
        }
        sources = (*rivals, *(f"ridematch_env/policies/trained/marginal-run-{seed}" for seed in SEEDS))
        leads = [estimate(rates[source] - rates["bi"]).format(2, "+") for source in sources]
        rows.append((task, f"{rates['bi'].mean():.2f}", *leads))
    return markdown_table(("task", "BI", *rivals, *(f"marginal, {run}" for run in _RUNS)), rows, 1)


def _leads(row: dict[str, Any]) -> list[str]:
    return [Estimate(*lead).format(2, "+") for lead in row["leads"]]


def _wins(leads: list[Estimate]) -> str:
    ahead, clearly = sum(lead.mean > 0 for lead in leads), sum(lead.mean > (lead.half_width or 0) for lead in leads)
    return f"ahead on {ahead}, {clearly} clearly"
