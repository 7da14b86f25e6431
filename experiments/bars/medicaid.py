"""How many infections do the three Medicaid scenarios avert in BARS, and how many did its authors find?

Their runs restart from a saved population, with formation coefficients for 10,000 men. That would lose the
size correction, and raise formation by the ratio of the populations. Each scenario is run both ways.
"""

import pandas as pd
from matplotlib.figure import Figure

import jaxsim
from experiments.common import parser, save
from experiments.paired import averted, overall

SCENARIOS = [f"bars-medicaid-{number}" for number in (1, 2, 3)]
# The population after the burn-in is about 11,400.
RESTART = {"networks.*.formation_rr": 1.14}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=12)
    options.add_argument("--burn-in", type=int, default=35)
    chosen = options.parse_args()
    models = {"base": jaxsim.model("bars")} | {name: jaxsim.load(name).model for name in SCENARIOS}
    restarted = {f"{name}, restarted": each.intervene(0, scale=RESTART) for name, each in models.items()}
    others = {name: models[name] for name in SCENARIOS} | restarted
    results = jaxsim.compare("bars", others, burn_in=chosen.burn_in, replicates=chosen.replicates)

    figure, rows = Figure(figsize=(9, 3.5), layout="constrained"), []
    for axes, ending in zip(figure.subplots(1, 2, sharey=True), ("", ", restarted"), strict=True):
        base = overall(results.sel(scenario=f"base{ending}"), "hiv.network_infections")
        for name in models:
            own = results.sel(scenario=name + ending)
            infections = overall(own, "hiv.network_infections")
            shown = (
                "hiv.incidence_network",
                "hiv.network_infections",
                "partners.current",
                "hiv.suppressed",
                "hiv.on_prep",
            )
            row = {"scenario": name + ending} | {each: overall(own, each)[:, -1].mean() for each in shown}
            for period, years in (("year 10", slice(-1, None)), ("decade", slice(None))):
                shares = averted(base[:, years].sum(1), infections[:, years].sum(1))
                row |= {f"{period} {key}": value for key, value in shares.items()}
            rows.append(row)
            axes.plot(results["year"], overall(own, "hiv.incidence_network").mean(0), label=name)
        axes.set(title=f"hiv.incidence_network{ending}", xlabel="year")
    axes.plot([10], [0.0496], "k*", label="published base")
    axes.legend(fontsize="small")
    save(chosen.out, "bars_medicaid", pd.DataFrame(rows), figure)


if __name__ == "__main__":
    main()
