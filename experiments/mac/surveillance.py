"""Does MAC's Scenario 1 follow HIV surveillance in the United States, and which decisions does that need?

The surveillance figures are those against which the authors validated PATH 4.0, and end in 2016.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from jaxsim.models.mac import mixing, timing
from jaxsim.models.mac.layout import GROUPS


def observed(years: list[int], rows: list[list[float]], unit: float = 1) -> xr.DataArray:
    return unit * xr.DataArray(rows, {"group": list(GROUPS), "year": years})


RISKS = ("hiv.transmission.per_act", "dry_run.per_act")
NEW, LIVING = "hiv.national_new_infections", "hiv.national_population"
OBSERVED = {
    NEW: observed(
        list(range(2010, 2017)),
        [
            [7.3, 7.0, 6.6, 6.2, 5.9, 6.0, 6.2],
            [3.6, 3.6, 3.2, 3.0, 2.9, 2.9, 2.9],
            [26.0, 25.9, 26.8, 26.2, 27.0, 26.5, 26.4],
        ],
        1000,
    ),
    LIVING: observed([2010, 2016], [[181.0, 203.7], [86.3, 95.0], [528.6, 648.4]], 1000),
    "hiv.prevalence": observed([2017], [[0.0012], [0.0006], [0.08]]),  # the paper's results
    "hiv.suppressed": observed(
        [2007, 2010, 2017], [[0.22, 0.3751, 0.5461], [0.19, 0.3367, 0.4806], [0.22, 0.3941, 0.5509]]
    ),
}
# Each check sets our mean over some years beside the observed mean over others.
CHECKS = {
    "prevalence 2017": ("hiv.prevalence", [2017], [2017]),
    "suppressed 2017": ("hiv.suppressed", [2017], [2017]),
    "new infections 2017, against 2016": (NEW, [2017], [2016]),
    "new infections 2010-2016": (NEW, slice(2010, 2016), slice(2010, 2016)),
    "people with HIV 2016": (LIVING, [2016], [2016]),
}


def _choices(scenario: str) -> dict[str, object]:
    model = jaxsim.load(scenario).model
    return {name: model.get(name) for name in ("network.degree_source", *RISKS)}


def variants() -> dict[str, dict[str, object]]:
    return {
        "partnerships from before infection end no others": {"network.serial_share": 0},
        "2006 prevalence of the authors' code": {"hiv.initial_prevalence": [0.001336, 0.000693, 0.06437]},
        "timing from our estimator": {"network.timing": timing.estimate()},
        "unplaced partnerships start at 13-17": {"network.unplaced": "youngest"},
        "the code's age mixing": {"network.age_mixing": mixing.age_mixing()},
        **{name: _choices(name) for name in ("mac-predictor-degrees", "mac-population-degrees")},
    }


def checked(variant: str, results: xr.Dataset) -> pd.DataFrame:
    parts = []
    for check, (name, ours, theirs) in CHECKS.items():
        runs = results[name].sel(age="all", group=list(GROUPS), year=ours).mean("year")
        mean, target = runs.mean("replicate").values, OBSERVED[name].sel(year=theirs).mean("year").values
        error = runs.std("replicate", ddof=1).values / np.sqrt(runs.sizes["replicate"])
        columns = {"group": GROUPS, "ours": mean, "se": error, "target": target, "ratio": mean / target}
        parts.append(pd.DataFrame({"variant": variant, "check": check} | columns))
    return pd.concat(parts)


def plot(results: xr.Dataset) -> Figure:
    figure = Figure(figsize=(13, 8), layout="constrained")
    for row, group in zip(figure.subplots(len(GROUPS), len(OBSERVED), sharex=True), GROUPS, strict=True):
        for axes, (name, seen) in zip(row, OBSERVED.items(), strict=True):
            runs = results[name].sel(age="all", group=group)
            axes.fill_between(
                runs.year, runs.min("replicate"), runs.max("replicate"), alpha=0.25, label="range"
            )
            axes.plot(runs.year, runs.mean("replicate"), label="mean of our runs")
            axes.plot(seen.year, seen.sel(group=group), "ko", label="surveillance; prevalence: the paper")
            axes.set(title=f"{group}: {name}", ylim=(0, 1.2 * float(runs.max())), xticks=runs.year[::5])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--size", type=int, default=4_000)
    command.add_argument("--replicates", type=int, default=32)
    command.add_argument("--variant-replicates", type=int, default=8, help="0 skips the variants")
    options = command.parse_args()
    scenario = jaxsim.load("mac-status-quo")
    results = jaxsim.run(scenario, size=options.size, replicates=options.replicates)
    save(options.out, "mac_surveillance", checked("default", results), plot(results))
    if options.variant_replicates:
        settings = {"size": options.size, "replicates": options.variant_replicates}
        tables = [
            checked(label, jaxsim.run(scenario.set(each), **settings)) for label, each in variants().items()
        ]
        save(options.out, "mac_surveillance_variants", pd.concat(tables))


if __name__ == "__main__":
    main()
