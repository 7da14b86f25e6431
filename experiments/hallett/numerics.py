"""Is the Hallett model solved accurately? Each check is a relative error, beside its limit."""

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import integrate, optimize

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Model

ADULTS = {"replicate": 0, "age": "15-49", "group": "all"}
DIFFERENTIATED = [
    "hiv.transmission.probability",
    "hiv.acute_years",
    "hiv.latent_years.values.1",
    "activity.ratio",
    "activity.shares.4",
    "activity.random_mixing",
    "partnerships.balance",
    "partnerships.age_gap.inverse_scale",
    "partnerships.female.first_age",
    "condoms.male_age.values.0",
    "population.fertility.values.2",
]


def lotka_root(model: Model) -> float:
    """The growth rate that solves the Euler-Lotka equation, integrated over continuous age."""
    ages = np.arange(0, 60, 0.001) + 0.0005

    def schedule(name: str) -> np.ndarray:
        return model.get(f"{name}.values")[np.searchsorted(model.get(f"{name}.ages"), ages) - 1]

    hazard = integrate.cumulative_trapezoid(schedule("population.mortality.female"), ages, initial=0)
    daughters = model.get("population.female_share") * schedule("population.fertility") * np.exp(-hazard)
    return optimize.brentq(lambda rate: np.trapezoid(daughters * np.exp(-rate * ages), ages) - 1, -1, 1)


def accounts() -> dict[str, tuple[float, float]]:
    model = jaxsim.model("hallett")
    run = jaxsim.run(model).sel(replicate=0, age="all").astype(float)
    people = run.sel(group="all")
    unexplained = people["population"].diff("year") - (
        people["population.births"] - people["population.deaths"]
    )
    uninfected = jaxsim.run(model.set({"hiv.seed_share": 0}), burn_in=100)["population"]
    growth = np.diff(np.log(uninfected.sel(replicate=0, age="all", group="all").astype(float))).mean()
    print(f"Growth without HIV: {growth:.5f} a year. Euler-Lotka root: {lotka_root(model):.5f}.")
    return {
        "people unaccounted for, in the worst year": (
            abs(unexplained / people["population"]).max().item(),
            1e-5,
        ),
        "growth rate against Euler-Lotka": (abs(growth / lotka_root(model) - 1), 0.005),
    }


def halved_step(name: str) -> float:
    usual, fine = (
        jaxsim.run(jaxsim.load(name).set({"solver.steps_per_year": steps}))["hiv.prevalence"].sel(ADULTS)
        for steps in (50, 100)
    )
    return abs(usual / fine - 1).max().item()


def gradients() -> dict[str, tuple[float, float]]:
    """Of adult prevalence in year 20, against central differences of ±0.5 %, or ±1 week of age."""
    model = jaxsim.model("hallett")
    band = model.strata.age_labels.index("15-49")

    def prevalence(values: dict[str, float]) -> jax.Array:
        run = jaxsim.simulate(model.set(values), jax.random.key(0), years=20)
        return run.outputs["hiv.prevalence"][-1, band, 0]

    values, errors = {name: float(model.get(name)) for name in DIFFERENTIATED}, {}
    for name, exact in jax.grad(prevalence)(values).items():
        # Curvature jumps at each whole age, so there a difference's own error shrinks only as its step does.
        step = 1 / 52 if name.endswith("_age") else 0.005 * values[name]
        above, below = (float(prevalence({name: values[name] + sign * step})) for sign in (1, -1))
        errors[f"gradient by {name}"] = (abs(float(exact) * 2 * step / (above - below) - 1), 0.01)
    return errors


def main() -> None:
    options = parser(__doc__).parse_args()
    halved = {f"half the step: {name}": (halved_step(name), 0.005) for name in ("hallett", "hallett-printed")}
    rows = [(check, *figures) for check, figures in (accounts() | halved | gradients()).items()]
    table = pd.DataFrame(rows, columns=["check", "error", "limit"])
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    axes.scatter(table["error"], table["check"], label="error")
    axes.scatter(table["limit"], table["check"], marker="|", label="limit")
    axes.set(xscale="log", xlabel="relative error")
    axes.invert_yaxis()
    axes.legend()
    save(options.out, "hallett_numerics", table, figure)


if __name__ == "__main__":
    main()
