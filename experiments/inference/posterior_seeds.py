"""On how many seeds does the posterior of a thin, curved ridge fail?

The model is the tests' sum of two parameters, whose posterior is known by quadrature. `--seeds` runs the
sampler alone on the exact density, and `--fits` runs whole posteriors, with their rounds and emulators. A
seed fails if the posterior would be called NOT CONVERGED, if it would warn of DIVERGENCES, or if a mean or a
95 % limit is off by a quarter of a standard deviation.
"""

import time
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd
from blackjax import diagnostics

import jaxsim
from experiments.common import parser, save
from tests import ridge


def sampler_alone(seed: int) -> dict[str, Any]:
    chains = ridge.sampled(seed)
    effective = min(np.min(count(chains.points)) for count in (diagnostics.ess_bulk, diagnostics.ess_tail))
    converged = bool(np.max(diagnostics.rhat(chains.points)) <= 1.05 and effective >= 100)
    return judged(converged, chains.diverging, chains.points)


def whole_posterior(seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=jaxsim.ResultWarning):
        fit = jaxsim.calibrate(
            ridge.Ridge(), ridge.SUM, priors=ridge.PRIORS, posterior=True, draws=40, seed=seed
        )
    draws = np.log(fit.chains["posterior"].to_dataset().to_dataframe().to_numpy())
    return judged(fit.converged, fit.chains["sample_stats"]["diverging"].values, draws)


def judged(converged: bool, diverging: np.ndarray, draws: np.ndarray) -> dict[str, Any]:
    error = ridge.worst_error(draws)
    faults = {"not converged": not converged, "divergences": diverging.mean() > 0.02, "off": error > 0.25}
    return faults | {"failed": any(faults.values()), "worst error": error}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=50, help="for the sampler alone")
    options.add_argument("--fits", type=int, default=10, help="whole posteriors")
    chosen, rows = options.parse_args(), []
    for trial, count in ((sampler_alone, chosen.seeds), (whole_posterior, chosen.fits)):
        for seed in range(count):
            began = time.process_time()
            outcome = trial(seed) | {"cpu seconds": time.process_time() - began}
            rows.append({"jax": jax.__version__, "trial": trial.__name__, "seed": seed} | outcome)
    table = pd.DataFrame(rows)
    totals = dict.fromkeys(("not converged", "divergences", "off", "failed"), "sum")
    summary = table.groupby(["jax", "trial"], as_index=False).agg(
        {"seed": "count"} | totals | {"worst error": "max", "cpu seconds": "median"}
    )
    save(chosen.out, "posterior_seeds_each", table)
    save(chosen.out, "posterior_seeds", summary.rename(columns={"seed": "seeds"}))


if __name__ == "__main__":
    main()
