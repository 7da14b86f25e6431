"""Does calibration find known parameters, and do its intervals cover them as often as they claim?"""

import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.inference import synthetic


def recovery(out: Path) -> None:
    """Eight parameters at full size. The time includes compiling the derivatives."""
    settings = {"size": 10_000, "burn_in": 59, "years": 1}
    targets = synthetic.targets(32, **settings)
    started = time.perf_counter()
    fit = jaxsim.calibrate(synthetic.START, targets, list(synthetic.FACTORS), **settings)
    seconds = time.perf_counter() - started
    table = fit.estimates.assign(truth=[synthetic.TRUTH.get(name) for name in synthetic.FACTORS])
    table = table.assign(start=list(synthetic.FACTORS.values()), error=table["estimate"] / table["truth"] - 1)
    save(out, "calibration_recovery", table, jaxsim.plots.fit(fit.targets))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"Converged: {fit.converged}. {len(fit.history)} iterations, {seconds:.0f} s, peak {peak:.2f} GB.")


def coverage(out: Path, repeats: int) -> None:
    """Each repeat has its own seed and its own noisy targets, about as precise as the simulation."""
    settings = {"size": 2_000, "burn_in": 19, "years": 1}
    names = [name for name in synthetic.FACTORS if name.startswith(("violence", "depression", "drinking"))]
    start = synthetic.TRUTH.set({name: synthetic.START.get(name) for name in names})
    exact = synthetic.targets(400, synthetic.OUTPUTS[:5], **settings)
    error, generator, parts = exact["se"] * (400 / 16) ** 0.5, np.random.default_rng(0), []
    for repeat in range(repeats):
        targets = exact.assign(value=generator.normal(exact["value"], error), se=error)
        with warnings.catch_warnings(action="ignore", category=jaxsim.ResultWarning):
            fit = jaxsim.calibrate(start, targets, names, seed=repeat, **settings)
        found = fit.estimates.set_index("parameter").div(
            [synthetic.TRUTH.get(name) for name in names], axis=0
        )
        parts.append(found.reset_index().assign(repeat=repeat, warned=bool(fit.warnings)))
    fits = pd.concat(parts).eval("covered = lower <= 1 <= upper")
    figure = Figure(figsize=(12, 4), layout="constrained")
    for panel, (name, rows) in zip(
        figure.subplots(1, len(names)), fits.groupby("parameter", sort=False), strict=True
    ):
        panel.hlines(rows["repeat"], rows["lower"], rows["upper"], np.where(rows["covered"], "C0", "C3"))
        panel.axvline(1, color="0.5")
        panel.set_xlabel(f"{name}\nover its true value", fontsize=8)
    table = (
        fits.eval("width = upper - lower")
        .groupby("parameter", sort=False)
        .agg(
            fits=("covered", "size"),
            covered=("covered", "sum"),
            warned=("warned", "sum"),
            mean=("estimate", "mean"),
            sd=("estimate", "std"),
            median_width=("width", "median"),
        )
    )
    save(out, "calibration_coverage", table.reset_index(), figure)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["recovery", "coverage"])
    options.add_argument("--repeats", type=int, default=30)
    chosen = options.parse_args()
    if chosen.only != "coverage":
        recovery(chosen.out)
    if chosen.only != "recovery":
        coverage(chosen.out, chosen.repeats)


if __name__ == "__main__":
    main()
