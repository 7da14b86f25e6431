"""Is the emulated posterior the exact one, along a curved ridge?

In `hallett`, the infectiousness of three stages adds up, so on the scale of their logarithms one prevalence
leaves a curved ridge. A joint limit cuts it off. The reference weighs millions of draws from the prior by
SciPy's likelihood, with prevalence from a spline through exact runs. A Markov chain of as many exact runs
would be too noisy in the tails to judge a 95 % limit.
"""

import itertools
import time

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import interpolate, stats

import jaxsim
from experiments.common import parser, save

PRIORS = {f"hiv.transmission.{stage}_rr": (1.5, 30.0) for stage in ("acute", "pre_aids", "aids")}
TARGETS = pd.DataFrame({"output": "hiv.prevalence", "age": "15-49", "year": [10], "value": 0.12, "n": 2000})
SETTINGS = {"years": 10, "ages": ["15-49"], "outputs": ["hiv.prevalence"]}
ENDS = np.log(list(PRIORS.values()))
PRIOR = stats.multivariate_normal(ENDS.mean(axis=1), (np.ptp(ENDS, axis=1) / (2 * 1.959964)) ** 2)
LIMIT = 1 / jaxsim.model("hallett").get("hiv.transmission.probability")  # beyond it, a chance passes 1
WEIGHED, KEPT, CHECKED = 4_000_000, 200_000, 50


def prevalence(ratios: np.ndarray) -> np.ndarray:
    runs = jaxsim.sweep("hallett", design=pd.DataFrame(ratios, columns=list(PRIORS)), **SETTINGS)
    return (
        runs["hiv.prevalence"].sel(age="15-49", group="all", replicate=0).isel(year=-1).values.astype(float)
    )


def exact_draws(nodes: int) -> np.ndarray:
    """In the parameters' logarithms."""
    chance, axes = np.random.default_rng(1), [LIMIT * np.linspace(0, 1, nodes) ** 1.5] * len(PRIORS)
    grid = prevalence(np.array(list(itertools.product(*axes)))).reshape([nodes] * len(axes))
    spline = interpolate.RegularGridInterpolator(axes, np.log(grid), "cubic")
    ratios = np.exp(PRIOR.rvs(WEIGHED, chance))
    ratios = ratios[ratios.max(axis=1) < LIMIT]
    share, people = TARGETS[["value", "n"]].iloc[0]
    weights = stats.binom.pmf(round(share * people), people, np.exp(spline(ratios)))
    draws = chance.choice(ratios, KEPT, p=weights / weights.sum())
    gaps = np.exp(spline(draws[:CHECKED])) - prevalence(draws[:CHECKED])
    print(
        f"The reference is worth {1 / (1 / KEPT + (weights**2).sum() / weights.sum() ** 2):,.0f} draws. "
        f"At {CHECKED} of them, the spline is within "
        f"{np.abs(gaps).max() / np.sqrt(share * (1 - share) / people):.3f} of the target's standard error."
    )
    return np.log(draws)


def figures(draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--nodes", type=int, default=10, help="of the spline, for each parameter")
    options.add_argument("--seeds", type=int, default=2)
    chosen, fits = options.parse_args(), {}
    reference = exact_draws(chosen.nodes)
    for method in ("score", "finite-difference"):
        for seed in range(chosen.seeds):
            started = time.perf_counter()
            fit = jaxsim.calibrate(
                "hallett", TARGETS, priors=PRIORS, posterior=True, method=method, seed=seed, years=10
            )
            draws = np.log(fit.chains["posterior"].to_dataset().to_dataframe()[list(PRIORS)].to_numpy())
            fits[method, seed] = draws, time.perf_counter() - started, len(fit.history), fit.converged
    exact, deviation = figures(reference), reference.std(axis=0)
    rows = [
        {
            "derivatives": method == "score",
            "seed": seed,
            "seconds": seconds,
            "rounds": rounds,
            "converged": converged,
        }
        | {
            f"worst {name}": np.abs((own - exact[name]) / deviation).max()
            for name, own in figures(draws).items()
        }
        for (method, seed), (draws, seconds, rounds, converged) in fits.items()
    ]
    table = pd.DataFrame({"parameter": list(PRIORS)} | {name: np.exp(each) for name, each in exact.items()})
    figure, emulated = Figure(figsize=(9, 4), layout="constrained"), fits["score", 0][0]
    shown = {"exact": reference[: len(emulated)], "emulated": emulated}
    for panel, (title, draws) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), shown.items(), strict=True
    ):
        panel.scatter(*np.exp(draws[:, :2].T), s=3, alpha=0.3)
        panel.set(title=title, xscale="log", yscale="log", xlabel=next(iter(PRIORS)), ylabel=list(PRIORS)[1])
    save(chosen.out, "posterior_exact_reference", table, figure)
    save(chosen.out, "posterior_exact", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
