"""What do age-adjusted odds and prevalence ratios say of a rate ratio, after childhood or adult exposure?"""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from experiments.common import save
from experiments.shift import conditions
from jaxsim.engine import Hazard, Rate, StateEffect
from jaxsim.parts import Condition, LifelongExposure

# Each exposure has an outcome of its own, with the same rates, so neither confounds the other.
EXPOSURES = {"childhood": "abuse.ever", "adult": "depression.current"}
# Around the authors' values of 2026 for drinking: onset at 0.05 a year, and recovery at 0.1.
RANGES = {"onset.exposed.rr": (1, 8), "onset.rate.mean": (0.005, 0.1), "recovery.rate.mean": (0.05, 2)}
MEASURES = ("odds_ratio", "prevalence_ratio")


def main() -> None:
    options = conditions.options(__doc__)
    model = conditions.Conditions().add("abuse", LifelongExposure(0.3))
    model = model.add("depression", Condition(Hazard(Rate(0.02)), Hazard(Rate(0.1))))
    for name, column in EXPOSURES.items():
        model = model.add(
            name, Condition(Hazard(Rate(0.05), exposed=StateEffect(column, 1)), Hazard(Rate(0.1)))
        )
    points = conditions.design(RANGES, options.points)
    both = pd.concat([points.add_prefix(f"{name}.") for name in EXPOSURES], axis=1)
    outputs = {
        (n, m): f"{m}({n}.current ~ {column} + age)" for n, column in EXPOSURES.items() for m in MEASURES
    }
    # All points share their random numbers, so one survey's chance error would be in every one of them.
    found = conditions.timed_sweep(model, both, years=5, outputs=outputs.values()).isel(age=0).mean("year")

    truth, recovery = points["onset.exposed.rr"], points["recovery.rate.mean"]
    figure, rows = Figure(figsize=(13, 3.6), layout="constrained"), []
    panels = figure.subplots(1, 4, sharey=True)
    for panel, ((name, measure), output) in zip(panels, outputs.items(), strict=True):
        ratio = found[output].to_numpy()
        dots = panel.scatter(truth, ratio, 4, recovery, norm=LogNorm())
        panel.axline((1, 1), slope=1, color="0.3")
        panel.set(
            title=f"{name.capitalize()} exposure: {measure.replace('_', ' ')}", xlabel="Rate ratio of onset"
        )
        for label, chosen in {"0.05-0.15": recovery < 0.15, "1-2": recovery > 1}.items():
            shares = np.nanquantile(((ratio - 1) / (truth - 1))[chosen & (truth > 3)], [0.5, 0.05, 0.95])
            rows.append((name, measure, label, *shares))
    panels[0].set(ylabel="Ratio in a survey, adjusted for age", ylim=(0, 10))
    figure.colorbar(dots, label="Recoveries a year", format="%.2g")
    columns = ["exposure", "measure", "recovery", "share of the excess that is seen", "5 %", "95 %"]
    save(options.out, "adjusted_ratios", pd.DataFrame(rows, columns=columns), figure)


if __name__ == "__main__":
    main()
