"""Can the Hallett model follow the rise of Zimbabwe's epidemic?

It is fitted to prevalence at all ages up to 1998. After that, behaviour change and then treatment brought the
epidemic down, and the model has neither. New infections and deaths are held out, to judge the fit.
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

SEEDED, LAST_FITTED, LAST_SHOWN = 1980, 1998, 2010
COLUMNS = {
    "n_alive": "population",
    "hiv.n_infected": None,
    "hiv.new_deaths": "hiv.deaths",
    "syph.prevalence": None,
}
FIT = {"partnerships.multiplier": (0.5, 6), "activity.ratio": (1.2, 4)}
# The file states no uncertainty, and its counts are rounded to two figures.
RELATIVE_SE = 0.05
PANELS = {
    "hiv.prevalence": "prevalence at all ages (%), fitted",
    "hiv.new_infections": "new infections per 100 people, held out",
    "hiv.deaths": "AIDS deaths per 100 people, held out",
}


def per_hundred(table: pd.DataFrame) -> pd.DataFrame:
    """Counts are compared per head, as the model's births and deaths are not Zimbabwe's."""
    counts = table[["hiv.new_infections", "hiv.deaths"]].div(table["population"], axis=0)
    return 100 * counts.join(table["hiv.prevalence"])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("data", type=Path, help="zimbabwe_calib.csv, from github.com/starsimhub/stisim")
    options = arguments.parse_args()
    targets = jaxsim.read_targets(options.data, columns=COLUMNS)
    rising = targets[(targets["output"] == "hiv.prevalence") & (targets["year"] <= LAST_FITTED)]
    observed = per_hundred(targets.pivot(index="year", columns="output", values="value")).loc[:LAST_SHOWN]

    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = dict(zip(PANELS, figure.subplots(1, 3), strict=True))
    for output, axes in panels.items():
        axes.plot(observed[output].loc[:LAST_FITTED], "ko", label="data")
        axes.plot(observed[output].loc[LAST_FITTED + 1 :], "ko", fillstyle="none", label="later data")
        axes.set(title=PANELS[output], xlabel="year")

    model, estimates, fits = jaxsim.model("hallett"), [], []
    latent = model.get("hiv.latent_years.values")
    survivals = {"Table S3": latent, "adults' latent stage doubled": [latent[0], *2 * latent[1:]]}
    for label, years in survivals.items():
        fit = jaxsim.calibrate(
            model.set({"hiv.latent_years.values": years}),
            rising[["output", "year", "value"]],
            FIT,
            relative_se=RELATIVE_SE,
            start_year=SEEDED,
            years=LAST_FITTED - SEEDED + 1,
        )
        run = jaxsim.run(fit.scenario, years=LAST_SHOWN - SEEDED + 1)
        fitted = per_hundred(run.sel(replicate=0, age="all", group="all").to_dataframe())
        for output, axes in panels.items():
            axes.plot(fitted[output], label=label)
        estimates.append(fit.estimates.assign(survival=label, converged=fit.converged))
        both = observed.loc[:LAST_FITTED].join(fitted.add_suffix(" model"))
        fits.append(both.sort_index(axis=1).reset_index().assign(survival=label))
    panels["hiv.prevalence"].legend()
    save(options.out, "hallett_zimbabwe", pd.concat(fits), figure)
    save(options.out, "hallett_zimbabwe_estimates", pd.concat(estimates))


if __name__ == "__main__":
    main()
