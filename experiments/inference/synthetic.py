"""A calibration problem whose answer is known: SHIFT's own results, and a start well away from them."""

from typing import Any

import pandas as pd

import jaxsim

# How far off each parameter starts.
FACTORS = {
    "violence.rate.mean": 2.5,
    "depression.onset.rate.mean": 1 / 3,
    "depression.recovery.rate.mean": 2.0,
    "drinking.onset.rate.mean": 3.0,
    "drinking.recovery.rate.mean": 1 / 2,
    "partnerships.formation.rate.mean": 1 / 2.5,
    "sex.rate.mean": 2.0,
    "condoms.probability.mean": 1 / 2,
}
OUTPUTS = [
    "violence.past_year",
    "depression.current",
    "depression.ever",
    "drinking.current",
    "drinking.ever",
    "partners.current",
    "sex.acts",
    "sex.condom_share",
]
TRUTH = jaxsim.model("shift")
START = TRUTH.set({name: TRUTH.get(name) * factor for name, factor in FACTORS.items()})


def targets(replicates: int, outputs: list[str] = OUTPUTS, **settings: Any) -> pd.DataFrame:
    """The last year's means by age, with their standard errors, on a seed that no fit uses."""
    results = jaxsim.run(TRUTH, replicates=replicates, seed=2**31, outputs=outputs, **settings)
    table = jaxsim.summarise(results.isel(year=[-1])).query("age != 'all'")
    return table[["output", "age"]].assign(value=table["mean"], se=table["sd"] / replicates**0.5)
