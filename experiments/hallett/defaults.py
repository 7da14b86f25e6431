"""Which values that the supplement omits give the paper's baseline, and what follows from them?

The groups' sizes, one factor on partners and ρ are fitted to three reported facts. No intervention plays any
part in the fit, though the published effects were known when the facts were chosen.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Model

START, YEAR = 40, 50
RHO, SHARE = "partnerships.age_gap.inverse_scale", "partnerships.cross_generational"
# From a summary of the article (aidsmap.com/node/9367): at this cross-generational share, adults' prevalence,
# and infected women for each infected man. It gives no ages for the ratio, and no setting comes near 8 in
# all adults, so it is taken to be that of ages 15-24.
REPORTED_SHARE, PREVALENCE, WOMEN_PER_MAN = 0.4, 0.15, 8
# The supplement's share at baseline, and after replacing.
BASELINE_SHARE, REPLACED_SHARE = 0.25, 0.05


def last_year(model: Model) -> xr.Dataset:
    return jaxsim.run(model, years=YEAR).sel(replicate=0, year=YEAR)


def facts(run: xr.Dataset) -> dict[str, float]:
    young, adults = (run["hiv.prevalence"].sel(age=age) for age in ("15-24", "15-49"))
    return {
        "share": run[SHARE].sel(age="all", group="all").item(),
        "prevalence": adults.sel(group="all").item(),
        "women per man, 15-24": (young.sel(group="female") / young.sel(group="male")).item(),
        "women per man, 15-49": (adults.sel(group="female") / adults.sel(group="male")).item(),
    }


def rho_for(share: float, with_rho: Callable[[float], Model]) -> float:
    """The ρ at which this share of the last year's partnerships are cross-generational."""

    def miss(log: float) -> float:
        return np.log(facts(last_year(with_rho(np.exp(log))))["share"] / share)

    return float(np.exp(optimize.brentq(miss, np.log(0.02), np.log(1.5), xtol=1e-3)))


def fit(model: Model) -> dict[str, Any]:
    def misses(logs: np.ndarray) -> np.ndarray:
        fall, multiplier, rho = np.exp(logs)
        values = {"activity.shares": fall ** np.arange(5), "partnerships.multiplier": multiplier, RHO: rho}
        found = list(facts(last_year(model.set(values))).values())[:3]
        return np.log(found) - np.log([REPORTED_SHARE, PREVALENCE, WOMEN_PER_MAN])

    best = optimize.least_squares(misses, np.log([0.3, 1.5, 0.08]), diff_step=5e-3, ftol=1e-4, xtol=1e-4)
    fall, multiplier, _ = np.exp(best.x)
    values = {"activity.shares": fall ** np.arange(5), "partnerships.multiplier": multiplier}
    return values | {RHO: rho_for(BASELINE_SHARE, lambda rho: model.set(values | {RHO: rho}))}


def replacing(model: Model) -> float:
    return rho_for(REPLACED_SHARE, lambda rho: model.intervene(START, set={RHO: rho}))


def median_survival(model: Model) -> float:
    """Years until half of the seeded men, who are 25-29, have died of AIDS, if nothing else kills."""
    alone = {"hiv.transmission.probability": 0, "population.mortality.*.values": 0, "hiv.seed_share": 1}
    run = jaxsim.run(model.set(alone), years=YEAR).sel(replicate=0, age="all", group="all")
    dead = np.cumsum([0, *run["hiv.deaths"].values])
    return float(np.interp(0.5, dead / (dead[-1] + run["hiv.population"][-1].item()), np.arange(YEAR + 1)))


def curve(model: Model) -> tuple[pd.DataFrame, Figure]:
    shares = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
    rhos = [rho_for(share, lambda rho: model.set({RHO: rho})) for share in shares]
    table = pd.DataFrame([{"ρ": rho} | facts(last_year(model.set({RHO: rho}))) for rho in rhos])
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = {"prevalence": PREVALENCE, "women per man, 15-24": WOMEN_PER_MAN}
    for axes, (name, reported) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.plot(table["share"], table[name], "o-", label="jaxsim")
        axes.plot(REPORTED_SHARE, reported, "k*", markersize=12, label="reported, and fitted")
        axes.set(xlabel="cross-generational share of partnerships", ylabel=name, ylim=(0, None))
    axes.legend()
    return table, figure


def main() -> None:
    options = parser(__doc__).parse_args()
    model = jaxsim.model("hallett")
    found = fit(model)
    found["activity.shares"] = found["activity.shares"][1]  # each group's size over the one's below
    found |= facts(last_year(model)) | {"ρ that replacing needs": replacing(model)}
    found["median survival"] = median_survival(model)
    found["median survival, Table S3"] = median_survival(jaxsim.load("hallett-printed").model)
    save(options.out, "hallett_defaults", pd.DataFrame(found.items(), columns=["quantity", "value"]))
    save(options.out, "hallett_curve", *curve(model))


if __name__ == "__main__":
    main()
