"""Who can acquire HIV under each source of partners' degrees, and which risk per act does each need?

One factor on every risk, in the dry runs too, is fitted to all new infections of 2010-2016.
"""

import numpy as np
import pandas as pd

import jaxsim
from experiments.common import parser, save
from experiments.mac.surveillance import NEW, OBSERVED, RISKS
from jaxsim.models.mac import Mac, layout

FACTORS = {"predictor": (0.5, 0.6, 0.7), "population": (0.9, 1.1, 1.3)}


def out_of_reach(model: Mac) -> np.ndarray:
    """The share of each group that is in degree bins from which no case takes a partner."""
    network = model.network
    drawn = np.asarray(network.group_mixing()).T @ np.asarray(network.partner_bins(np.full(3, 0.01))).max(1)
    return (np.asarray(network.degree_shares()) * (drawn == 0)).sum(1)


def fitted_factor(model: Mac, factors: tuple[float, ...], replicates: int) -> float:
    """From a line through the logarithms, which noise disturbs less than it would a search."""
    target, found = OBSERVED[NEW].sum("group").mean().item(), []
    for factor in factors:
        run = jaxsim.run(model.set({name: factor * model.get(name) for name in RISKS}), replicates=replicates)
        found.append(run[NEW].sel(age="all", group="all", year=OBSERVED[NEW].year).mean().item())
    slope, intercept = np.polyfit(np.log(factors), np.log(found), 1)
    return float(np.exp((np.log(target) - intercept) / slope))


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--replicates", type=int, default=8)
    options, rows = command.parse_args(), []
    for source in ("table", *FACTORS):
        model = Mac().set({"network.degree_source": source})
        factor = fitted_factor(model, FACTORS[source], options.replicates) if source in FACTORS else 1
        shares = {
            f"{group} out of reach": share
            for group, share in zip(layout.GROUPS, out_of_reach(model), strict=True)
        }
        rows.append({"degree_source": source, "factor on the risks": factor} | shares)
    save(options.out, "mac_degrees", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
