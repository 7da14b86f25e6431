"""How much coinfection does behaviour alone explain? MAC's 4 × 16 scenarios, and its Figures 3-5 redrawn."""

import itertools
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

import jaxsim
from experiments.common import parser, save
from jaxsim.models.mac.layout import GROUPS

SCENARIOS = ("status-quo", "low-care", "high-care", "equal-prevalence")
VARIED = ("care.earliest_year", "care.latest_year", *(f"hiv.initial_prevalence.{k}" for k in range(3)))
TRANSMISSION, RECOVERY = (0.04, 0.06, 0.1, 0.2), (1, 0.5, 0.2, 0.1)
DEGREES = {"degree.with_hiv": "with HIV", "degree.with_sti": "with the STI", "degree.mean": "everybody"}
RELATIVE = ["sti.relative_prevalence", "hiv.relative_prevalence"]
REPORTED = ["hiv.prevalence", "hiv.incidence", "sti.prevalence", "sti.incidence", *RELATIVE, *DEGREES]
# Below this prevalence, too few people have both diseases for a ratio to mean anything.
PERSISTS = 0.005


def design() -> pd.DataFrame:
    models = {name: jaxsim.load(f"mac-{name}").model for name in SCENARIOS}
    return pd.DataFrame(
        {"scenario": name, "sti.transmission": risk, "sti.recovery": rate}
        | {varied: models[name].get(varied).item() for varied in VARIED}
        for name, risk, rate in itertools.product(SCENARIOS, TRANSMISSION, RECOVERY)
    )


def last_year(points: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    means = results[REPORTED].isel(year=-1).sel(age="all", group=list(GROUPS)).mean("replicate")
    table = means.reset_coords(drop=True).to_dataframe().reset_index("group")
    return points[["scenario", "sti.transmission", "sti.recovery"]].join(table)


def scatter(axes: Axes, rows: pd.DataFrame, x: pd.Series, y: pd.Series, **style: Any) -> PathCollection:
    """As in the paper, the marker grows with the second disease's transmission."""
    return axes.scatter(x, y, s=300 * rows["sti.transmission"], edgecolors="k", linewidths=0.3, **style)


def burdens(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    for row, disease in zip(figure.subplots(2, len(GROUPS)), ("sti", "hiv"), strict=True):
        for axes, group in zip(row, GROUPS, strict=True):
            for name, rows in table[table.group == group].groupby("scenario", sort=False):
                scatter(axes, rows, rows[f"{disease}.prevalence"], rows[f"{disease}.incidence"], label=name)
            axes.set(title=group, xlabel=f"{disease}.prevalence", ylabel=f"{disease}.incidence")
            axes.locator_params(nbins=5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def relative_prevalence(table: pd.DataFrame, output: str) -> Figure:
    figure = Figure(figsize=(15, 8), layout="constrained")
    grid = figure.subplots(len(GROUPS), len(SCENARIOS) + 1, sharex="row", sharey="row")
    for row, group in zip(grid, GROUPS, strict=True):
        for axes, name in zip(row, (*SCENARIOS, "all"), strict=True):
            rows = table[(table.group == group) & ((table.scenario == name) | (name == "all"))]
            ratios = [rows[f"sti.{each}"] / rows[f"hiv.{each}"] for each in ("prevalence", "incidence")]
            dots = scatter(
                axes, rows, *ratios, c=rows[output], cmap="RdBu_r", norm=LogNorm(0.4, 2.5, clip=True)
            )
            axes.set(title=f"{group}, {name}", xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(
                    major_locator=LogLocator(subs=(1, 3)),
                    major_formatter="{x:g}",
                    minor_locator=NullLocator(),
                )
    figure.supxlabel("prevalence of the STI over that of HIV")
    figure.supylabel("incidence of the STI over that of HIV")
    bar = figure.colorbar(dots, ax=grid, label=output, ticks=(0.4, 0.6, 0.8, 1, 1.25, 1.7, 2.5), format="%g")
    bar.minorticks_off()
    return figure


def degrees(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(15, 8), layout="constrained")
    grid = figure.subplots(len(GROUPS), len(SCENARIOS) + 1, sharey=True)
    panels = [(name, "sti.prevalence") for name in SCENARIOS] + [("all", "hiv.prevalence")]
    for row, group in zip(grid, GROUPS, strict=True):
        for axes, (name, across) in zip(row, panels, strict=True):
            rows = table[(table.group == group) & ((table.scenario == name) | (name == "all"))]
            for output, label in DEGREES.items():
                scatter(axes, rows, rows[across], rows[output], label=label)
            axes.set(title=f"{group}, {name}", xlabel=across)
            axes.locator_params(nbins=4)
    figure.supylabel("mean lifetime partners")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def summary(table: pd.DataFrame, output: str) -> pd.DataFrame:
    grouped = table.groupby(["scenario", "group"], sort=False)
    return grouped[output].agg(diseases="size", lowest="min", median="median", highest="max").reset_index()


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--size", type=int, default=4_000)
    command.add_argument("--replicates", type=int, default=4)
    meaning = "sti.contact_factor: at the model's default of 1, most of the 16 diseases die out"
    command.add_argument("--contact-factor", type=float, default=12, help=meaning)
    command.add_argument("--model", default="mac", help="or a scenario, such as mac-population-degrees")
    options = command.parse_args()
    points, model = (
        design(),
        jaxsim.load(options.model).model.set({"sti.contact_factor": options.contact_factor}),
    )
    settings = {"size": options.size, "replicates": options.replicates}
    table = last_year(points, jaxsim.sweep(model, design=points.drop(columns="scenario"), **settings))
    save(options.out, "mac_figure_3", table, burdens(table))

    table = table[table["sti.prevalence"] >= PERSISTS]
    for name, output in zip(("mac_figure_4ab", "mac_figure_5"), RELATIVE, strict=True):
        save(options.out, name, summary(table, output), relative_prevalence(table, output))
    means = table.groupby(["scenario", "group"], sort=False)[["hiv.prevalence", *DEGREES]].mean()
    save(options.out, "mac_figure_4cd", means.reset_index(), degrees(table))


if __name__ == "__main__":
    main()
