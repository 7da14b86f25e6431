"""Does the default BARS run give Tables A.3 and A.4 of its paper?"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.paired import overall, standard_error

# Table A.4: the mean and standard deviation of 30 runs in one year, and how far our mean may be from it.
EPIDEMIC = {"hiv.prevalence": (0.3047, 0.0079, 0.025), "hiv.incidence_network": (0.0411, 0.0037, 0.006)}
# Table A.3's simulated values, to be met within 10 %.
INPUTS = {
    "partners.current": 0.81,
    "partnerships.main.duration_days": 894,
    "partnerships.casual.duration_days": 378,
    "hiv.on_art": 0.63,
    "hiv.prep_episode_days": 6.5 * 365 / 12,
    "hiv.on_prep": 0.196,
}
TESTS = {"1-2": 0.427, "3-4": 0.294, "5-6": 0.144, "7 or more": 0.134}
GROWTH = 0.011


def row(name: str, samples: np.ndarray, published: float, allowed: float = np.nan) -> dict:
    within = "" if np.isnan(allowed) else bool(abs(samples.mean() - published) <= allowed)
    return {
        "quantity": name,
        "published": published,
        "mean": samples.mean(),
        "se": standard_error(samples),
        "within": within,
    }


def early_rows() -> list[dict]:
    """The population grows only until its founders have left, and by then testing habits are settled."""
    settings = {"burn_in": 0, "years": 16, "replicates": 2}
    growth = (overall(jaxsim.run("bars", **settings), "population")[:, -1] / 10_000) ** (1 / 16) - 1
    testers = jaxsim.survey("bars", **settings).query("`hiv.tests_per_year` > 0")
    classes = pd.cut(2 * testers["hiv.tests_per_year"], [0, 2, 4, 6, np.inf], labels=list(TESTS))
    shares = pd.crosstab(testers["replicate"], classes, normalize="index")
    tests = [
        row(f"{label} tests in two years", shares[label].to_numpy(), value) for label, value in TESTS.items()
    ]
    return [*tests, row("growth a year, first 16 years", growth, GROWTH)]


def plot(results: xr.Dataset) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, (name, (mean, deviation, _)) in zip(figure.subplots(1, 2), EPIDEMIC.items(), strict=True):
        values = overall(results, name)
        axes.plot(results["year"], values.T, color="0.8", linewidth=0.7)
        axes.plot(results["year"], values.mean(0), label="mean of replicates")
        axes.axhline(mean, color="C1", label="Table A.4, ± 2 SD")
        axes.axhspan(mean - 2 * deviation, mean + 2 * deviation, color="C1", alpha=0.15)
        axes.set(title=name, xlabel="year after the burn-in")
    axes.legend()
    return figure


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=30)
    chosen = options.parse_args()
    results = jaxsim.run("bars", replicates=chosen.replicates)
    rows = []
    for name, (mean, deviation, allowed) in EPIDEMIC.items():
        values = overall(results, name)
        rows.append(row(name, values.mean(1), mean, allowed))
        rows.append(row(f"{name}, SD between runs", values.std(0, ddof=1), deviation) | {"se": np.nan})
    rows += [row(name, overall(results, name).mean(1), value, value / 10) for name, value in INPUTS.items()]
    others = (
        "hiv.incidence",
        "hiv.diagnosed",
        "hiv.suppressed",
        "partners.main.current",
        "partners.casual.current",
    )
    rows += [row(name, overall(results, name).mean(1), np.nan) for name in others]
    save(chosen.out, "bars_tables", pd.DataFrame(rows + early_rows()), plot(results))


if __name__ == "__main__":
    main()
