"""Gradients through HIV transmission against finite differences, by the criteria of gradient_check.py."""

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.inference.gradient_check import check

# From the nearest to transmission to the furthest upstream.
PARAMETERS = [
    "hiv.transmission.per_act",
    "hiv.testing.rate.mean",
    "hiv.art.adherence.probability.2",
    "condoms.probability.mean",
    "partnerships.formation.rate.mean",
    "violence.rate.mean",
]
OUTPUTS = ["hiv.prevalence", "hiv.incidence", "hiv.suppressed"]


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    for panel, (asked, rows) in zip(figure.subplots(1, 2), table.groupby("asked"), strict=True):
        scale = (rows["elasticity"] / rows["reference"]).fillna(0)
        errors = {"xerr": 2 * rows["reference_se"] * scale, "yerr": 2 * rows["se"] * scale}
        panel.errorbar(rows["elasticity"], rows["derivative"] * scale, **errors, fmt=".")
        panel.axline((0, 0), slope=1, color="0.6")
        panel.set(title=asked, xlabel="Elasticity by finite differences")
    return figure


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=12)
    chosen = options.parse_args()
    settings = {"burn_in": 9, "years": 1, "replicates": chosen.replicates, "outputs": OUTPUTS}
    table = check(jaxsim.Scenario.of(jaxsim.model("shift-hiv"), **settings), PARAMETERS, ("score", "relaxed"))
    save(chosen.out, "hiv_gradients", table, plot(table))


if __name__ == "__main__":
    main()
