"""Each way of differentiating SHIFT against paired finite differences of the exact model, on other seeds."""

import time
import warnings
from collections.abc import Iterable

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save

# Each parameter, with the output on which it acts most directly.
DIRECT = {
    "violence.rate.mean": "violence.past_year",
    "violence.rate.cv": "violence.past_year",
    "depression.onset.rate.mean": "depression.current",
    "depression.onset.rate.cv": "depression.current",
    "depression.onset.total_violence.rr": "depression.current",
    "depression.onset.age.values.1": "depression.current",
    "depression.recovery.rate.mean": "depression.current",
    "depression.recovery.duration.days": "depression.current",
    "depression.correlation": "depression.current",
    "drinking.onset.rate.mean": "drinking.current",
    "drinking.onset.depressed.rr": "drinking.current",
    "drinking.recovery.rate.mean": "drinking.current",
    "partnerships.formation.rate.mean": "partners.current",
    "partnerships.dissolution.rate.mean": "partners.current",
    "partnerships.max_partners.mean": "partners.current",
    "sex.rate.mean": "sex.condomless_acts",
    "condoms.probability.mean": "sex.condomless_acts",
    "condoms.drinking.rr": "sex.condomless_acts",
}
OUTPUTS = list(dict.fromkeys(DIRECT.values()))
LARGE = 0.2  # an elasticity: 1 % more of the parameter moves the output by 0.2 %


def derivatives(
    scenario: jaxsim.Scenario, names: Iterable[str], method: str, **options: float
) -> pd.DataFrame:
    """With the processor seconds per replicate, from a second call that has nothing to compile."""
    with warnings.catch_warnings(action="ignore", category=jaxsim.ResultWarning):
        table = jaxsim.sensitivity(scenario, names, method=method, **options)
        started = time.process_time()
        jaxsim.sensitivity(scenario, names, method=method, replicates=1)
    table = table.query("age == 'all'").set_index(["parameter", "output"])
    return table[["derivative", "se", "method"]].assign(seconds=time.process_time() - started)


def check(
    scenario: jaxsim.Scenario,
    names: Iterable[str] = DIRECT,
    methods: Iterable[str] = ("auto", "score", "relaxed"),
) -> pd.DataFrame:
    truth = derivatives(scenario, names, "finite-difference", seed=1)
    means = jaxsim.run(scenario).sel(age="all").mean()
    scale = np.array([abs(scenario.model.get(name)) / float(means[output]) for name, output in truth.index])
    parts = []
    for asked in methods:
        found = derivatives(scenario, names, asked).assign(
            asked=asked, reference=truth["derivative"], reference_se=truth["se"]
        )
        found["elasticity"] = truth["derivative"] * scale
        miss = (found["derivative"] - found["reference"]).abs()
        found["agrees"] = miss <= np.maximum(
            0.1 * found["reference"].abs(), 3 * np.hypot(found["se"], truth["se"])
        )
        found["large"] = found["elasticity"].abs() > LARGE
        found["bias"] = (found["derivative"] / found["reference"] - 1).where(found["large"])
        found["noise"] = (found["se"] / found["reference"].abs()).where(found["large"])
        found["cost"] = found.pop("seconds") / truth["seconds"]
        parts.append(found.reset_index())
    return pd.concat(parts, ignore_index=True)


def cooling(scenario: jaxsim.Scenario) -> pd.DataFrame:
    """The relaxed model's values, on the exact model's random numbers."""
    settings = {"size": scenario.size, "burn_in": scenario.burn_in, "years": 1, "outputs": OUTPUTS}
    rows = {}
    for temperature in (0.5, 0.2, 0.1, 0.03, 0.01, None):
        how = {"method": "relaxed", "temperature": temperature} if temperature else {"method": "exact"}
        runs = [
            jaxsim.simulate(scenario.model, jax.random.key(seed), **settings, **how).outputs
            for seed in range(4)
        ]
        rows[temperature or "exact"] = {
            name: np.mean([run[name][-1, 0, 0] for run in runs]) for name in OUTPUTS
        }
    return pd.DataFrame(rows).T.reset_index(names="temperature")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=10)
    chosen = options.parse_args()
    settings = {
        "size": 10_000,
        "burn_in": 19,
        "years": 1,
        "replicates": chosen.replicates,
        "outputs": OUTPUTS,
    }
    scenario = jaxsim.Scenario.of(jaxsim.model("shift"), **settings)
    table = check(scenario)

    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for panel, (asked, rows) in zip(panels, table.groupby("asked", sort=False), strict=True):
        scale = (rows["elasticity"] / rows["reference"]).fillna(0)
        panel.errorbar(rows["elasticity"], rows["derivative"] * scale, 2 * rows["se"] * scale, fmt=".")
        panel.axline((0, 0), slope=1, color="0.6")
        panel.set(title=asked, xlabel="Elasticity by finite differences", ylim=(-1.5, 1.5))
    save(chosen.out, "gradient_check", table, figure)

    table["outputs"] = np.where(
        table["output"].str.startswith(("partners", "sex")), "partners, sex", "the others"
    )
    overall = table.groupby(["asked", "outputs"], sort=False).agg(
        derivatives=("agrees", "size"),
        agreeing=("agrees", "sum"),
        large=("large", "sum"),
        worst_bias=("bias", lambda bias: bias.abs().max()),
        median_noise=("noise", "median"),
        worst_noise=("noise", "max"),
        cost=("cost", "first"),
    )
    save(chosen.out, "gradient_methods", overall.reset_index())
    save(chosen.out, "gradient_cooling", cooling(scenario))


if __name__ == "__main__":
    main()
