"""Which of the Hallett model's findings are robust to what the paper leaves out?

The unknowns are changed one at a time, then drawn together. Each intervention is read after ten years, as
the fall in lifetime risk in %.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import qmc

import jaxsim
from experiments.common import parser, save

START, YEAR, TARGET_SHARE = 40, 50, 0.05
RHO, CONDOMS = "partnerships.age_gap.inverse_scale", "condoms.male_age.values"
MULTIPLIER, SHARE = "partnerships.multiplier", "partnerships.cross_generational"
ONE_AT_A_TIME: dict[str, dict[str, Any]] = {
    "default": {},
    "women's demand decides": {"partnerships.balance": 0},
    "θ = 0.5": {"partnerships.balance": 0.5},
    "men's demand decides": {"partnerships.balance": 1},
    "condoms level with age": {CONDOMS: 0.17},
    "condoms steeper with age": {CONDOMS: [0.6, 0.12, 0.06, 0.03]},
    "young women more susceptible": {"hiv.susceptibility.female_age.values": [1.6, 1.2, 0.8]},
    "more random mixing": {"activity.random_mixing": 0.9},
    "Table S4's partners": {MULTIPLIER: 1},
}
RANGES = {
    "fall in group size": (0.12, 0.3),
    "activity.ratio": (3.5, 4.5),
    MULTIPLIER: (1.5, 2.5),
    "partnerships.balance": (0, 1),
    "activity.random_mixing": (0.1, 0.9),
    "partnerships.recouping.years": (3, 5),
    "population.female_share": (0.48, 0.5),
    "young men's condom use": (0.15, 0.6),
    "young women's susceptibility": (1, 2),
}
FINDINGS = {
    "blocking beats replacing": "`block female` > `replace female` and `block male` > `replace male`",
    "replacing lowers women's risk": "`replace female` > 0",
    "women gain more than men from replacing": "`replace female` > `replace male`",
    "later first sex gains women at most 8 %": "`later sex female` <= 8",
    "recouping lessens that gain": "`recouped female` < `later sex female`",
    "older men's condoms beat replacing": "`condoms female` > `replace female`",
    "peers only leaves nobody of 15-24 infected": "`peers prevalence 15-24` == 0",
}


def drawn(point: dict[str, float]) -> dict[str, Any]:
    return {name: value for name, value in point.items() if " " not in name} | {
        "activity.shares": point["fall in group size"] ** np.arange(5),
        CONDOMS: [point["young men's condom use"], 0.12, 0.06, 0.03],
        "hiv.susceptibility.female_age.values": np.linspace(point["young women's susceptibility"], 1, 3),
    }


def effects(values: dict[str, Any]) -> dict[str, float]:
    model = jaxsim.model("hallett").set({"solver.steps_per_year": 25, "hiv.children_survive": False} | values)
    changes: dict[str, dict[str, Any]] = {
        "block": {"cross_generational.limit": TARGET_SHARE},
        "later sex": {"partnerships.female.delay_years": 2, "partnerships.male.delay_years": 2},
        "condoms": {CONDOMS: np.full(4, model.get(f"{CONDOMS}.0"))},
    }
    changes["recouped"] = changes["later sex"] | {"partnerships.recouping.share": 1}
    # Every run sets the same names, most to what they were, so that all share one compiled program.
    names = [
        RHO,
        MULTIPLIER,
        "partnerships.peer_share",
        *(name for change in changes.values() for name in change),
    ]

    def after(change: dict[str, Any]) -> xr.Dataset:
        changed = model.intervene(START, set={name: model.get(name) for name in names} | change)
        return jaxsim.run(changed, years=YEAR).sel(replicate=0, year=YEAR)

    def read(run: xr.Dataset, output: str, age: str = "all", group: str = "all") -> float:
        return run[output].sel(age=age, group=group).item()

    base, runs = after({}), {label: after(change) for label, change in changes.items()}
    tried = [(model.get(RHO), read(base, SHARE))]
    rho, runs["replace"] = tried[0][0], base
    # The secant method, on logarithms, finds the ρ that leaves the target share, unless it is met already.
    while tried[0][1] > TARGET_SHARE and abs(tried[-1][1] / TARGET_SHARE - 1) > 0.03:
        if len(tried) > 6:
            raise RuntimeError(f"No ρ leaves a share of {TARGET_SHARE} with {values}.")
        x, y = np.log(tried[-2:]).T
        slope = np.diff(y)[0] / np.diff(x)[0] if len(tried) > 1 else -2.4  # the default's
        rho = np.exp(x[-1] + (np.log(TARGET_SHARE) - y[-1]) / slope)
        runs["replace"] = after({RHO: rho})
        tried.append((rho, read(runs["replace"], SHARE)))

    def ratio(run: xr.Dataset, output: str, group: str) -> float:
        return read(run, output, group=group) / read(base, output, group=group)

    # Closer ages match the sexes' demands better, so more partnerships form. This run takes that rise out.
    rise = ratio(runs["replace"], "partnerships.rate", "female")
    runs["replace, no rise"] = after({RHO: rho, MULTIPLIER: model.get(MULTIPLIER) / rise})

    return {
        "prevalence": read(base, "hiv.prevalence", "15-49"),
        "women's risk": read(base, "hiv.lifetime_risk", group="female"),
        "cross-generational": read(base, SHARE),
        **{
            f"{label} {sex}": 100 * (1 - ratio(run, "hiv.lifetime_risk", sex))
            for label, run in runs.items()
            for sex in ("female", "male")
        },
        "women's partners on replacing": rise,
        "peers prevalence 15-24": read(after({"partnerships.peer_share": 1}), "hiv.prevalence", "15-24"),
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--samples", type=int, default=32)
    options = arguments.parse_args()
    single = pd.DataFrame([{"change": label} | effects(values) for label, values in ONE_AT_A_TIME.items()])
    save(options.out, "hallett_unknowns_singly", single)

    unit = qmc.LatinHypercube(len(RANGES), rng=0).random(options.samples)
    points = pd.DataFrame(qmc.scale(unit, *np.array(list(RANGES.values())).T), columns=list(RANGES))
    table = points.join(pd.DataFrame([effects(drawn(point)) for point in points.to_dict("records")]))

    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = [
        ("partnerships.balance", "replace", "θ: weight of men's demand"),
        ("women's risk", "block", "women's lifetime risk without intervention"),
        ("women's risk", "later sex", "women's lifetime risk without intervention"),
    ]
    for axes, (cause, label, meaning) in zip(figure.subplots(1, 3), panels, strict=True):
        for sex in ("female", "male"):
            axes.scatter(table[cause], table[f"{label} {sex}"], label=sex, s=16)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(title=label, xlabel=meaning, ylabel="fall in lifetime risk (%)")
    axes.legend()
    save(options.out, "hallett_unknowns", table, figure)
    held = [(finding, table.eval(test).sum(), len(table)) for finding, test in FINDINGS.items()]
    save(options.out, "hallett_findings", pd.DataFrame(held, columns=["finding", "holds in", "of"]))


if __name__ == "__main__":
    main()
