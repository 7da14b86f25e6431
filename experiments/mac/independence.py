"""With no interaction, are HIV and a compartmental disease independent within each cell of MAC?

Coinfections are set beside those expected from each cell's two prevalences, for both ways of ageing.
Under independence their number is hypergeometric.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Context, Output
from jaxsim.models.mac import Mac, layout
from jaxsim.models.mac.state import State

YEARS, FEWEST_EXPECTED, TOTALS = [2007, 2017], 1, ("observed", "expected", "variance")


class Paired(Mac):
    def outputs(self) -> dict[str, Output]:
        names = [f"{each.name}.{total}" for each in self.carried for total in TOTALS]
        return super().outputs() | {name: Output.total(name, "people", "coinfections") for name in names}

    def observe(self, state: State, context: Context) -> dict[str, Any]:
        totals = super().observe(state, context)
        for each in self.carried:
            counted = each.count(state.agents, context.step)
            everybody = each.everybody(state, counted)
            people, cases = everybody.sum(0), counted[1].sum(0)
            prevalence = everybody[each.infected].sum(0) / jnp.maximum(people, 1)
            variance = cases * prevalence * (1 - prevalence) * (people - cases) / jnp.maximum(people - 1, 1)
            cells = dict(
                zip(TOTALS, (counted[1, each.infected].sum(0), cases * prevalence, variance), strict=True)
            )
            totals |= {f"{each.name}.{k}": layout.by_stratum(v, context.step) for k, v in cells.items()}
        return totals


def compared(model: Mac, replicates: int) -> pd.DataFrame:
    ages = ["all", *Mac.strata.age_labels[2:-1]]
    run = jaxsim.run(model, replicates=replicates).sel(year=YEARS, age=ages, group=list(layout.GROUPS))
    tables = []
    for each in model.carried:
        observed, expected, variance = (run[f"{each.name}.{total}"].sum("replicate") for total in TOTALS)
        ratio, error = observed / expected, np.sqrt(variance) / expected
        columns = {"expected": expected / replicates, "ratio": ratio, "se": error, "z": (ratio - 1) / error}
        table = pd.DataFrame({name: column.to_series() for name, column in columns.items()})
        tables.append(table[table["expected"] >= FEWEST_EXPECTED].reset_index().assign(disease=each.name))
    return pd.concat(tables)


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--replicates", type=int, default=64)
    options = command.parse_args()
    hpv = jaxsim.load("mac-hpv").model.set({"hpv.interaction.*": 1, "hpv.*.hiv_rr.*": 1}).part("hpv")
    model = Paired().add("hpv", hpv)
    table = pd.concat(
        compared(model.set({"population.disease_ageing": way}), options.replicates).assign(ageing=way)
        for way in ("cell", "own")
    )
    save(options.out, "mac_independence", table)
    by_age = table[table["age"] != "all"]
    unlikely = by_age["z"].abs() > stats.norm.ppf(0.975)
    summary = (
        by_age.assign(unlikely=unlikely, z=by_age["z"].abs())
        .groupby(["ageing", "disease"])
        .agg(
            strata=("z", "size"),
            p_below_5_per_cent=("unlikely", "sum"),
            largest_z=("z", "max"),
            lowest=("ratio", "min"),
            highest=("ratio", "max"),
            median_se=("se", "median"),
        )
    )
    save(options.out, "mac_independence_summary", summary.reset_index())


if __name__ == "__main__":
    main()
