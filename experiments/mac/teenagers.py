"""Which input decides the share of MAC's infections that is at ages 13-19? Table S2 has 4.1 %."""

from typing import Any

import numpy as np
import pandas as pd

import jaxsim
from experiments.common import parser, save
from jaxsim.models.mac import layout, mixing

AGES = ["13-19", "13-17", "18-19", "20-24"]


def next_group_only() -> np.ndarray:
    """Table S10's diagonal, with all younger partners in the age group just below one's own."""
    table = mixing.age_mixing()
    younger = np.tril(table, -1).sum(-1, keepdims=True)
    return np.triu(table) + younger * np.eye(layout.AGES, k=-1)


def variants() -> dict[str, dict[str, Any]]:
    acts = {"fewest": (20, 30, 30), "most": (41, 60, 60)}
    code = {"network.age_mixing": mixing.age_mixing()}
    fewer = {f"sex.{end}_acts.{group}.1": each[group] for end, each in acts.items() for group in range(3)}
    return {
        "the code's age mixing": code,
        "that, with Table S4's acts at 14-17": code | fewer,
        "default: from 25, no partner under 18": {},
        "younger partners from the next age group only": {"network.age_mixing": next_group_only()},
    }


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--replicates", type=int, default=16)
    options, rows = command.parse_args(), []
    for label, values in variants().items():
        model = jaxsim.model("mac").set(values)
        run = jaxsim.run(model, years=3, replicates=options.replicates, ages=AGES)
        new = run["hiv.new_infections"].sum("year")
        shares = 100 * new.sel(age=AGES) / new.sel(age="all")
        overall = shares.sel(group="all")
        rows.append(
            {"variant": label, "se": overall.sel(age=AGES[0]).std(ddof=1).item() / options.replicates**0.5}
            | overall.mean("replicate").to_series().to_dict()
            | shares.sel(age=AGES[0], group=list(layout.GROUPS)).mean("replicate").to_series().to_dict()
            | {
                "infections a year": run["hiv.national_new_infections"]
                .sel(age="all", group="all")
                .mean()
                .item()
            }
        )
    save(options.out, "mac_teenagers", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
