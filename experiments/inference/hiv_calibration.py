"""The risk per act that gives each HIV scenario a stated prevalence.

The two SHIFT scenarios are fitted to an illustrative 10 % at ages 10-59. BARS keeps its published value: its
fit, to Table A.4 and from a wrong start, only shows how near to that value the table leads.
"""

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

RISK = "hiv.transmission.per_act"
ILLUSTRATIVE = pd.DataFrame({"output": "hiv.prevalence", "year": [5], "value": 0.1, "se": 0.005})
TABLE_A4 = pd.DataFrame(
    {"output": ["hiv.prevalence", "hiv.incidence_network"], "value": [0.3047, 0.0411], "se": [0.0079, 0.0037]}
)
# Each scenario's targets, starting value and settings.
FITS = {
    "shift-hiv": (ILLUSTRATIVE, 0.0045, {"years": 5}),
    "shift-hiv-risk": (ILLUSTRATIVE, 0.003, {"years": 5}),
    "bars": (TABLE_A4, 0.0006, {"size": 3000, "burn_in": 24, "years": 1}),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--scenarios", nargs="+", choices=FITS, default=list(FITS))
    chosen = options.parse_args()
    figure, rows = Figure(figsize=(9, 3), layout="constrained"), []
    for axes, name in zip(
        figure.subplots(1, len(chosen.scenarios), squeeze=False)[0], chosen.scenarios, strict=True
    ):
        targets, start, settings = FITS[name]
        scenario = jaxsim.load(name)
        fit = jaxsim.calibrate(
            scenario.set({RISK: start}), targets, {RISK: (0.0001, 0.02)}, replicates=2, **settings
        )
        found = {
            "shipped": float(scenario.model.get(RISK)),
            "prevalence": fit.targets["fitted"].iloc[0],
            "converged": fit.converged,
        }
        rows.append(
            {"scenario": name} | fit.estimates.iloc[0][["estimate", "lower", "upper"]].to_dict() | found
        )
        axes.hist(fit.draws[RISK], bins=20)
        axes.axvline(found["shipped"], color="C1", label="shipped")
        axes.set(title=name, xlabel=RISK)
        axes.locator_params("x", nbins=4)
    axes.legend()
    save(chosen.out, "hiv_calibration", pd.DataFrame(rows), figure)


if __name__ == "__main__":
    main()
