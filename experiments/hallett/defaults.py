"""Which departures from the printed values does the Hallett model need to give Zimbabwe's epidemic?

Each candidate frees some parameters, with most people kept in the lowest activity group, and is fitted
to the level and pace of adult prevalence. No intervention plays any part.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Model

# Years since seeding: prevalence at 15-49. Zimbabwe's reached 20-25 %, and was half of that 8 years earlier.
# The model has nothing that would end a plateau, and the interventions need one to act on.
TARGETS = {8: 0.1125, 16: 0.225, 40: 0.225}
PRINTED = {"partnerships.multiplier": 1, "activity.ratio": 4, "activity.random_mixing": 0.3}
# Start, lowest and highest. A "fall" is an activity group's size relative to the group below.
FREE = {
    "fall": (0.4, 0.01, 0.5),
    **{f"fall {group}": (0.3, 0.01, 0.5) for group in range(1, 5)},
    "partnerships.multiplier": (2, 0.25, 4),
    "activity.ratio": (2, 1, 6),
    "activity.random_mixing": (0.3, 0.01, 1),
}
CANDIDATES = {
    "γ": ["fall"],
    "γ, M": ["fall", "partnerships.multiplier"],
    "γ, τ": ["fall", "activity.ratio"],
    "γ, ε": ["fall", "activity.random_mixing"],
    "γ, M, ε": ["fall", "partnerships.multiplier", "activity.random_mixing"],
    "γ, M, τ": ["fall", "partnerships.multiplier", "activity.ratio"],
    "each γ, M": [*(f"fall {group}" for group in range(1, 5)), "partnerships.multiplier"],
}


def values(free: dict[str, float]) -> dict[str, Any]:
    falls = [free.get(f"fall {group}", free.get("fall")) for group in range(1, 5)]
    shares = np.cumprod([1, *falls])
    return {name: free.get(name, value) for name, value in PRINTED.items()} | {
        "activity.shares": shares / shares.sum()
    }


def prevalence(model: Model) -> np.ndarray:
    run = jaxsim.run(model, years=max(TARGETS))
    return run["hiv.prevalence"].sel(replicate=0, age="15-49", group="all").to_numpy().astype(float)


def fit(model: Model, names: list[str]) -> dict[str, Any]:
    def at(logs: np.ndarray) -> dict[str, Any]:
        return values(dict(zip(names, np.exp(logs), strict=True)))

    def misses(logs: np.ndarray) -> np.ndarray:
        return prevalence(model.set(at(logs)))[np.array(list(TARGETS)) - 1] - list(TARGETS.values())

    start, *bounds = np.log([FREE[name] for name in names]).T
    return at(
        least_squares(misses, start, bounds=bounds, diff_step=2e-3, ftol=1e-2, gtol=1e-6, max_nfev=15).x
    )


def main() -> None:
    options = parser(__doc__).parse_args()
    model = jaxsim.model("hallett").set({"solver.steps_per_year": 25})
    figure, rows = Figure(figsize=(7, 4.5), layout="constrained"), []
    axes = figure.subplots()
    for label, names in CANDIDATES.items():
        fitted = fit(model, names)
        curve = prevalence(model.set(fitted))
        axes.plot(np.arange(1, len(curve) + 1), 100 * curve, label=label)
        fitted["activity.shares"] = " ".join(f"{share:.3g}" for share in fitted["activity.shares"])
        reached = {f"year {year}": curve[year - 1] for year in TARGETS}
        rows.append({"freed": label, **fitted, **reached, "peak": curve.max(), "in year": curve.argmax() + 1})
    axes.plot(list(TARGETS), 100 * np.array(list(TARGETS.values())), "ko", label="targets")
    axes.set(xlabel="years since seeding", ylabel="HIV prevalence at 15-49 (%)")
    axes.legend(title="parameters fitted")
    save(options.out, "hallett_defaults", pd.DataFrame(rows), figure)


if __name__ == "__main__":
    main()
