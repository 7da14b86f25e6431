"""Fitted to Zimbabwe's prevalence from 1990 to 2022, does the Hallett model give its infections and deaths?

Those two are held out. The fit is repeated without each of the things that a country needs.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

COLUMNS = {
    "n_alive": "population",
    "hiv.n_infected": None,
    "hiv.new_deaths": "hiv.deaths",
    "syph.prevalence": None,
}
START = {"partnerships.multiplier": 2.5, "activity.ratio": 4, "trends.partners.values": 1}
LEVEL = {"partnerships.multiplier": (0.5, 8), "activity.ratio": (1.2, 8)}
CHANGE = {f"trends.partners.values.{time}": (0.02, 3) for time in range(1, 6)}
# The file states no uncertainty, and its counts are rounded to two figures.
RELATIVE_SE = 0.05
JUDGED = [1998, 2010]
PANELS = {
    "hiv.prevalence": "prevalence at all ages (%), fitted",
    "hiv.new_infections": "new infections per 100 people, held out",
    "hiv.deaths": "AIDS deaths per 100 people, held out",
}


def variants() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The values that each changes, and what it fits."""
    printed = jaxsim.load("hallett-printed").model
    survival = {name: printed.get(name) for name in ("hiv.latent_stages", "hiv.latent_years.values")}
    return {
        "hallett-zimbabwe": ({}, LEVEL | CHANGE),
        "no behaviour change": ({}, LEVEL),
        "no ART": ({"art.coverage.values": 0}, LEVEL | CHANGE),
        "Table S2's fertility": ({"trends.fertility.values": 1}, LEVEL | CHANGE),
        "Table S3's survival": (survival, LEVEL | CHANGE),
    }


def per_hundred(table: pd.DataFrame) -> pd.DataFrame:
    """Counts are compared per head, as the model has neither Zimbabwe's other deaths nor its emigration."""
    counts = table[["hiv.new_infections", "hiv.deaths"]].div(table["population"], axis=0)
    return 100 * counts.join(table["hiv.prevalence"])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("data", type=Path, help="zimbabwe_calib.csv, from github.com/starsimhub/stisim")
    options = arguments.parse_args()
    targets = jaxsim.read_targets(options.data, columns=COLUMNS)
    prevalence = targets.loc[targets["output"] == "hiv.prevalence", ["output", "year", "value"]]
    data = targets.pivot(index="year", columns="output", values="value")
    observed = per_hundred(data)

    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = dict(zip(PANELS, figure.subplots(1, 3), strict=True))
    for output, axes in panels.items():
        axes.plot(observed[output], "ko", label="data")
        axes.set(title=PANELS[output], xlabel="year")

    estimates, series, judged = [], [], []
    for label, (values, free) in variants().items():
        start = jaxsim.load("hallett-zimbabwe").set(START | values)
        fit = jaxsim.calibrate(start, prevalence, free, relative_se=RELATIVE_SE)
        run = jaxsim.run(fit.scenario).sel(replicate=0, age="all", group="all").to_dataframe()
        fitted = per_hundred(run)
        for output, axes in panels.items():
            axes.plot(fitted[output], label=label)
        estimates.append(fit.estimates.assign(variant=label, converged=fit.converged))
        ratios = (fitted / observed).assign(population=run["population"] / data["population"])
        series.append(ratios.loc[observed.index].reset_index().assign(variant=label))
        worst = (fitted - observed)["hiv.prevalence"].abs().max()
        judged.append(ratios.loc[JUDGED].reset_index().assign(variant=label, worst_prevalence_gap=worst))
    panels["hiv.prevalence"].legend()
    save(options.out, "hallett_zimbabwe_over_data", pd.concat(series), figure)
    save(options.out, "hallett_zimbabwe_estimates", pd.concat(estimates))
    save(options.out, "hallett_zimbabwe_held_out", pd.concat(judged))


if __name__ == "__main__":
    main()
