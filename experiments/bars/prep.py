"""Whom should a PrEP scale-up reach? Four strategies in BARS, each aiming at 20 more points in five years."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.paired import averted, overall
from jaxsim.models.bars import uptake

STRATEGIES = ("random", "serodiscordant", "degree", "eigenvector")


def igraph_centrality(men: Any, tied: Any, slots: int, iterations: Any) -> Any:
    """The library call of BARS's authors. Where the eigenvector is zero, it leaves rounding errors."""
    import igraph

    def solve(first: Any, second: Any, tied: Any) -> np.ndarray:
        graph = igraph.Graph(slots, np.column_stack([first, second])[np.asarray(tied)].tolist())
        return np.array(graph.eigenvector_centrality(directed=False), np.float32).clip(0)

    return jax.pure_callback(solve, jax.ShapeDtypeStruct((slots,), np.float32), men.first, men.second, tied)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=10)
    options.add_argument("--burn-in", type=int, default=35)
    options.add_argument("--refresh-days", type=int, default=7, help="of eigenvector centrality; 1 is slower")
    options.add_argument("--igraph", action="store_true", help="score with igraph, which must be installed")
    chosen = options.parse_args()
    if chosen.igraph:
        uptake.centrality = igraph_centrality
    refresh = {"prep_scale_up.centrality_refresh_days": chosen.refresh_days}
    others = {name: jaxsim.load(f"bars-prep-{name}").set(refresh) for name in STRATEGIES}
    base = jaxsim.load("bars").set(refresh)
    results = jaxsim.compare(base, others, burn_in=chosen.burn_in, replicates=chosen.replicates)

    infections, coverage = overall(results, "hiv.new_infections").sum(2), overall(results, "hiv.on_prep")
    # Years on PrEP, from those who are on it at each year's end.
    on_prep = (
        (coverage * (overall(results, "population") - overall(results, "hiv.population"))).sum(2).mean(1)
    )
    rows = [
        {"strategy": name, "coverage in year 10": coverage[k, :, -1].mean()}
        | averted(infections[0], infections[k])
        | {
            "PrEP years per infection averted": (on_prep[k] - on_prep[0])
            / (infections[0] - infections[k]).mean()
        }
        for k, name in enumerate(STRATEGIES, 1)
    ]
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), ("hiv.on_prep", "hiv.incidence"), strict=True):
        axes.plot(results["year"], overall(results, name).mean(1).T, label=["base", *STRATEGIES])
        axes.set(title=name, xlabel="year")
    axes.legend(fontsize="small")
    save(chosen.out, "bars_prep", pd.DataFrame(rows), figure)


if __name__ == "__main__":
    main()
