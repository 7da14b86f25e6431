"""Are the realised gap in age, and each kind's rates, those that were asked for, in small populations too?"""

import pandas as pd

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Hazard, Rate
from jaxsim.parts import AgeMixing, Condoms, Partnerships, Sex

MAIN = Partnerships(
    Hazard(Rate(0.5)),
    Hazard(Rate(0.4)),
    max_partners=1,
    mixing=AgeMixing(3),
    sex=Sex(Rate(80)),
    condoms=Condoms(0.3),
)
NO_EFFECTS = {"*.rr": 1, "partnerships.*.rate.cv": 0, "partnerships.*.rate.mean": 4}


def main() -> None:
    options, rows = parser(__doc__).parse_args(), []
    model = jaxsim.model("shift").add("main", MAIN).add("partnerships.mixing", AgeMixing(5)).set(NO_EFFECTS)
    for size, replicates in ((500, 64), (10_000, 8)):
        for gap in (1, 3, 8):
            own = model.set({"*.mixing.gap_years": gap})
            results = jaxsim.run(own, size=size, burn_in=20, replicates=replicates).sel(
                age="all", group="all"
            )
            results["main.acts_in_a_pair"] = results["main.acts"] / results["main.current"]
            asked = {f"{kind}.age_gap_years": gap for kind in ("main", "partnerships")}
            for kind in ("main", "partnerships"):
                asked |= {
                    f"{kind}.{e}.incidence": own.get(f"{kind}.{e}.rate.mean")
                    for e in ("formation", "dissolution")
                }
            for name, value in (asked | {"main.acts_in_a_pair": 80, "main.condom_share": 0.3}).items():
                each = results[name].mean("year")
                rows.append(
                    (size, gap, name, value, each.mean().item(), each.std(ddof=1).item() / replicates**0.5)
                )
    save(
        options.out,
        "mixing",
        pd.DataFrame(rows, columns=["size", "gap", "output", "asked", "realised", "se"]),
    )


if __name__ == "__main__":
    main()
