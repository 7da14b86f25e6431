"""Whom should a PrEP scale-up reach? Four strategies in BARS, each aiming at 20 more points in five years."""

import pandas as pd
from common import parser, save
from hiv_common import averted, overall
from matplotlib.figure import Figure

import jaxsim

STRATEGIES = ("random", "serodiscordant", "degree", "eigenvector")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=10)
    options.add_argument("--burn-in", type=int, default=35)
    options.add_argument("--refresh-days", type=int, default=7, help="of eigenvector centrality; 1 is slower")
    chosen = options.parse_args()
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
