"""Do differences between people, or relapse, explain why depression recurs? And what tells them apart?"""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from experiments.common import save
from experiments.shift import conditions
from jaxsim.engine import Hazard, Rate, StateEffect
from jaxsim.parts import Condition

SPREAD, PAST = "depression.onset.rate.cv", "depression.onset.past.rr"
# Around the authors' values of 2026: onset at 0.02 a year, and recovery at 0.1.
RANGES = {
    "depression.onset.rate.mean": (0.01, 0.04),
    "depression.recovery.rate.mean": (0.1, 2),
    SPREAD: (0.1, 3),
    PAST: (1, 10),
}
ONSET = "depression.onset.incidence"
RATES = {
    "first": f"{ONSET} | depression.ever == 0",
    "relapse": f"{ONSET} | depression.ever",
    "soon": f"{ONSET} | depression.days_since < 1092",
    "late": f"{ONSET} | depression.days_since >= 1092",
    "recovery": "depression.recovery.incidence",
}
RATIOS = {
    "relapse over first onset": "relapse / first",
    "relapse within 3 years over later": "soon / late",
    "first onset at 35-59 over 10-19": "old / young",
}


def main() -> None:
    options = conditions.options(__doc__)
    onset = Hazard(Rate(0.02, cv=1), past=StateEffect("depression.ever", 1))
    model = conditions.Conditions().add("depression", Condition(onset, Hazard(Rate(0.1))))
    points = conditions.design(RANGES, options.points)
    found = conditions.timed_sweep(model, points, burn_in=48, years=2, outputs=RATES.values(), ages=["35-59"])
    rates = found.mean("year")
    table = points.assign(**{label: rates[name].sel(age="all") for label, name in RATES.items()})
    table = table.assign(
        young=rates[RATES["first"]].sel(age="10-19"), old=rates[RATES["first"]].sel(age="35-59")
    )
    table = table.assign(**{label: table.eval(ratio) for label, ratio in RATIOS.items()})

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for panel, label in zip(figure.subplots(1, 3), RATIOS, strict=True):
        scale = LogNorm(*np.nanquantile(table[label], [0.03, 0.97]))
        figure.colorbar(panel.scatter(table[SPREAD], table[PAST], 6, table[label], norm=scale), format="%.2g")
        panel.set(xscale="log", yscale="log", title=label.capitalize())
        panel.set(
            xlabel="Coefficient of variation of people's onset rates", ylabel="Rate ratio after an episode"
        )
    spread = pd.cut(table[SPREAD], [0, 0.3, 1.5, 3], labels=["alike", "between", "unlike"])
    past = pd.cut(table[PAST], [0, 1.3, 4, 10], labels=["little", "between", "strong"])
    corners = table.groupby([spread.rename("people"), past.rename("effect of the past")], observed=True)
    summary = corners[list(RATIOS)].median().assign(points=corners.size()).reset_index()
    save(options.out, "recurrence", summary, figure)
    table.to_csv(options.out / "recurrence_points.csv", index=False)


if __name__ == "__main__":
    main()
