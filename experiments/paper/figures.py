"""Redraw the experiments of Fu, Zhang and Liu (arXiv 2111.12431) from our simulator: figures, each with its CSV.

python -m experiments.paper.figures
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper import data
from ridematch_env import make_market
from ridematch_env._drawing import POLICY_COLORS, district_points, draw_arrow, draw_districts, save_figure, tidy
from ridematch_env._files import write_atomic
from ridematch_env._progress import progress_bar
from ridematch_env.scenarios.picture import draw_demand, draw_flows

LABELS = {
    "reward_rate": "reward a minute",
    "mean_wait": "mean wait (minutes)",
    "over_jlq": "reward, % above JLQ",
    "over_myopic": "reward, % above myopic",
    "wait_over_jlq": "mean wait, % above JLQ",
    "zeta": "penalty factor ζ",
    "hour": "hour of the day",
    "arrivals": "expected arrivals since the empty start",
}
NEAR_ZERO = (
    "A relative difference soars where its baseline is near zero, so that axis is logarithmic beyond ±10%.\n"
    "It has no band where the baseline cannot be told from zero."
)


def panels(title: str, count: int, height: float = 4.2) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(max(4.6 * count, 7), height), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def lines(title: str, table: pl.DataFrame, x: str, measures: Sequence[str]) -> Figure:
    """A panel for each measure, and a line with its 95% band for each policy."""
    figure, row = panels(title, len(measures))
    for axes, measure in zip(row, measures, strict=True):
        for (policy,), part in table.drop_nulls(measure).group_by("policy", maintain_order=True):
            style: dict[str, Any] = {
                "color": POLICY_COLORS[policy],
                "ls": "--" if policy in ("bound", "myopic") else "-",
            }
            axes.plot(part[x], part[measure], label=policy, lw=1.3, **style)
            if policy != "bound":
                axes.fill_between(
                    part[x], part[f"{measure}_low"], part[f"{measure}_high"], color=style["color"], alpha=0.25, lw=0
                )
        axes.set(xlabel=LABELS[x], ylabel=LABELS[measure], xscale="log" if x == "arrivals" else "linear")
        if measure.startswith("over_"):
            axes.set_yscale("symlog", linthresh=10)
            axes.yaxis.set_major_formatter("{x:,.0f}")
            figure.supxlabel(NEAR_ZERO, size=9)
        tidy(axes)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def curves(table: pl.DataFrame) -> Figure:
    figure, row = panels("Figure 2. Critical curves: admitting a driver is optimal to the left of each", 2, 4.8)
    for axes, ((renege_rate,), setting) in zip(row, table.group_by("renege_rate", maintain_order=True), strict=True):
        for (queue,), part in setting.group_by("queue", maintain_order=True):
            color = colormaps["turbo"]((queue + 5.5) / 10)
            axes.plot(part["driver_price"], part["rider_price"], color=color, label=f"n = {queue}", lw=1.2)
        title = "the paper's setting" if renege_rate else "no reneging, as in Proposition 1"
        axes.set(title=title, xlabel="price of drivers, η₁", ylabel="price of riders, η₂")
        tidy(axes)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def network(title: str, scenario: str, table: pl.DataFrame) -> Figure:
    market = make_market(scenario)
    if market.districts is None or market.trips is None:
        raise ValueError(f"{scenario} has no districts")
    drivers = table.partition_by("driver_type", maintain_order=True)
    figure, row = panels(title, 1 + len(drivers), 5)
    draw_flows(row[0], market)
    points = district_points(market.districts)
    for axes, matches in zip(row[1:], drivers, strict=True):
        draw_districts(axes, market.districts)
        for rider in matches["rider_type"]:
            draw_arrow(axes, *points[market.trips[rider]], bend=0.15, color="#d55e00", lw=1)
        draw_arrow(axes, *points[market.trips[matches["driver_type"][0]]], color="black", lw=2)
        axes.set_title(
            f"{matches['driver'][0].split(' (')[0]} (black)\nand the riders it can take: {len(matches)}", size=10
        )
    return figure


def demand() -> Figure:
    figure, [axes] = panels("Figure 4. Melbourne's total arrival rate", 1)
    draw_demand(axes, make_market("melbourne"))
    return figure


def main(out: Path, episodes: int, zetas: Sequence[float]) -> None:
    def save(name: str, figure: Figure, table: pl.DataFrame) -> None:
        write_atomic(out / f"{name}.csv", table.write_csv(float_precision=5))
        save_figure(figure, out / f"{name}.png")

    table = data.critical_curves_table()
    save("figure02", curves(table), table)
    trips = ("Abbotsford > Port Melbourne (female non-smoker)", "Carlton North > Prahran (female non-smoker)")
    table = data.eligible_matches("melbourne", trips)
    save("figure03", network("Figure 3. The Melbourne network", "melbourne", table), table)
    table = data.eligible_matches("uniform", ("H0 > H2", "H0 > H15"))
    save("figure10", network("Figure 10. The Uniform network", "uniform", table), table)
    rates = make_market("melbourne").rates.sum(axis=1)
    save("figure04", demand(), pl.DataFrame({"hour": np.arange(24), "travelers_per_minute": rates}))

    with progress_bar("simulating", 2 * len(zetas)) as advance:
        melbourne = data.against_zeta("melbourne", zetas, episodes, None, advance)
        uniform = data.against_zeta("uniform", zetas, episodes, data.STEADY_MINUTES, advance)
    hourly, convergence = data.by_hour(4 * episodes), data.convergence(10 * episodes)
    for name, title, table, x, measures in (
        ("figure05", "Melbourne by hour, relative to JLQ, ζ = 4", hourly, "hour", ["over_jlq"]),
        ("figure06", "Melbourne's reward by hour, ζ = 4", hourly, "hour", ["reward_rate"]),
        ("figure07", "Melbourne against ζ", melbourne, "zeta", ["reward_rate", "over_myopic", "mean_wait"]),
        ("figure11", "Uniform's reward against ζ", uniform, "zeta", ["reward_rate", "over_jlq"]),
        ("figure12", "Uniform's average reward as travelers arrive, ζ = 4", convergence, "arrivals", ["reward_rate"]),
        ("figure13", "Uniform's wait against ζ", uniform, "zeta", ["mean_wait", "wait_over_jlq"]),
    ):
        columns = [x, "policy", *(measure + part for measure in measures for part in ("", "_low", "_high"))]
        save(name, lines(f"Figure {int(name[-2:])}. {title}", table, x, measures), table.select(columns))
    print(f"Wrote the figures and their CSVs to {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("experiments/results/paper"))
    parser.add_argument("--episodes", type=int, default=30, help="for each policy and ζ")
    parser.add_argument("--zeta", type=float, nargs="+", default=range(11))
    args = parser.parse_args()
    main(args.out, args.episodes, args.zeta)
