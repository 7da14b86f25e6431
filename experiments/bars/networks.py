"""Which networks did BARS's authors run? Their coefficients are lost, so this repeats their way of fitting.

They fit a static ERGM to the targets, and lower its edge coefficient by the coefficient of persistence. Their
edge target leaves no tie for men of degree 3, yet their counts of degree 0-2 fall short of the population, so
the fit can reach only some compromise. The first one here, the nearest counts, gives the model's defaults.
"""

from typing import Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.paired import overall, standard_error
from jaxsim.engine import Model
from jaxsim.models.bars import Bars, fit

SIZE = 10_000
COUNTS = {"main": np.array([6102, 3465, 354]), "casual": np.array([5900, 2568, 1036])}
# How the men who are left over are shared among degrees 0-2. 3 : 2 : 1 is nearest, in least squares, to the
# targets for those counts and for the edges.
COMPROMISES = {"nearest counts": np.array([3, 2, 1]) / 6, "rest without partners": np.array([1, 0, 0])}
SHOWN = ("partners.current", "hiv.prevalence", "hiv.incidence_network")


class GivenCoefficients(Bars):
    def prepare(self) -> Self:
        return self


def authors_fit(spare: np.ndarray) -> Model:
    model, usual = GivenCoefficients(), Bars().prepare().networks
    for kind, counts in COUNTS.items():
        shares, fitted = (counts + spare * (SIZE - counts.sum())) / SIZE, getattr(usual, kind).fitted
        # These rates of finding a partner hold the shares if nobody enters or leaves.
        seeking = np.array([shares[1] / shares[0], 2 * shares[2] / shares[1], 0, 0]) * fitted.break_up
        fitted = fitted._replace(propensity=seeking / np.sqrt(seeking[:3] @ shares))
        model = eqx.tree_at(lambda each, kind=kind: getattr(each.networks, kind).fitted, model, fitted)
    return model


def realised(model: Model) -> pd.DataFrame:
    """The targets that given coefficients lead to without AIDS: the model's own fit, run forwards."""
    rows, mortality = [], model.population.death_rate(fit.AGES)
    for kind in COUNTS:
        given, scale, by_age = getattr(model.networks, kind).fitted, 1.0, np.ones_like(fit.AGES)
        for _ in range(60):
            guess = fit.Guess(scale * given.propensity + 1e-9, given.age, given.break_up, by_age)
            reached, by_age, normaliser, _ = jax.jit(fit.follow)(guess, mortality)
            scale = float(normaliser) ** 0.5
        _, one, two, _ = reached.shares.tolist()
        rows.append({"network": kind, "mean": one + 2 * two, "two_to_one": two / one})
    return pd.DataFrame(rows)


def measure(label: str, model: Model, replicates: int) -> dict:
    results = jaxsim.run(model, size=SIZE, burn_in=30, years=20, replicates=replicates)
    row: dict = {"networks": label}
    for kind in COUNTS:
        mean, one, two = (
            overall(results, f"partners.{kind}.{end}").mean() for end in ("current", "one", "two")
        )
        row |= {f"{kind} mean": mean, f"{kind} two_to_one": two / one}
    for name in SHOWN:
        samples = overall(results, name).mean(1)
        row |= {name: samples.mean(), f"{name} se": standard_error(samples)}
    return row


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=4)
    chosen = options.parse_args()
    models = {f"authors' fit, {label}": authors_fit(spare) for label, spare in COMPROMISES.items()}
    save(chosen.out, "bars_default_targets", realised(models["authors' fit, nearest counts"]))
    models |= {name: jaxsim.load(name).model for name in ("bars", "bars-dense", "bars-paper")}
    table = pd.DataFrame([measure(label, model, chosen.replicates) for label, model in models.items()])
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, name, published in zip(
        figure.subplots(1, 3, sharey=True), SHOWN, (0.81, 0.3047, 0.0411), strict=True
    ):
        axes.errorbar(table[name], table["networks"], xerr=2 * table[f"{name} se"], fmt="o")
        axes.axvline(published, color="C1", label="published")
        axes.set_title(name)
    axes.legend()
    save(chosen.out, "bars_networks", table, figure)


if __name__ == "__main__":
    main()
