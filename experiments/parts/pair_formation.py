"""Does an infection in serial partnerships follow the pair-formation equations?"""

from collections import OrderedDict

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import jaxsim
from experiments.common import parser, save
from jaxsim.engine import Defaults, Hazard, Rate
from jaxsim.parts import Assembly, Condoms, Infection, Partnerships, Population, Sex

FORMATION, BREAK_UP, RECOVERY, TREATMENT, START = 4.0, 2.0, 0.25, 0.15, 0.1
ACTS, PER_ACT, CONDOMS, EFFICACY = 50, 0.1, 0.5, 0.8


class Couples(Assembly):
    population: Population
    partnerships: Partnerships
    sex: Sex
    condoms: Condoms
    others: OrderedDict

    name = "couples"
    description = "An infection in serial partnerships"
    defaults = Defaults(size=20_000, burn_in=0, years=8, replicates=16)


def couples() -> Assembly:
    """People who are alike, have sex from the start, and neither come nor go."""
    partnerships = Partnerships(Hazard(Rate(FORMATION)), Hazard(Rate(BREAK_UP)), max_partners=1)
    model = Couples(Population(), partnerships, Sex(Rate(ACTS)), Condoms(CONDOMS), OrderedDict())
    ends = Hazard(Rate(RECOVERY)), Hazard(Rate(TREATMENT))
    model = model.add("sti", Infection(PER_ACT, *ends, condom_efficacy=EFFICACY, initial_prevalence=START))
    debut = {"population.debut.ages": [9], "population.debut.shares": [1]}
    return model.set(debut | {"population.cohort": "birth", "population.mortality.values": 0})


def solved(years: int, susceptibility: float = 1.0) -> dict[str, np.ndarray]:
    """The outputs at each year's end. Everybody starts single."""
    passing, clearing = ACTS * PER_ACT * (1 - EFFICACY * CONDOMS) * susceptibility, RECOVERY + TREATMENT

    def slopes(_: float, state: np.ndarray) -> list[float]:
        well, ill, neither, one, both = state  # singles, and pairs by how many in them are infected
        meeting = FORMATION / (well + ill)
        return [
            -FORMATION * well + BREAK_UP * (2 * neither + one) + clearing * ill,
            -FORMATION * ill + BREAK_UP * (2 * both + one) - clearing * ill,
            meeting * well**2 / 2 - BREAK_UP * neither + clearing * one,
            meeting * well * ill - (BREAK_UP + passing + clearing) * one + 2 * clearing * both,
            meeting * ill**2 / 2 - (BREAK_UP + 2 * clearing) * both + passing * one,
        ]

    times = np.arange(1, years + 1)
    well, ill, _, one, both = solve_ivp(
        slopes, (0, years), [1 - START, START, 0, 0, 0], t_eval=times, rtol=1e-9
    ).y
    return {"sti.prevalence": ill + one + 2 * both, "partners.current": 1 - well - ill}


def main() -> None:
    options, rows = parser(__doc__).parse_args(), []
    expected = solved(Couples.defaults.years)
    for days in (7, 1, 0.25):
        results = jaxsim.run(couples(), step_days=days, outputs=list(expected)).sel(age="all", group="all")
        for name, values in expected.items():
            mean, error = (
                results[name].mean("replicate").values,
                results[name].std("replicate", ddof=1).values,
            )
            error = error / np.sqrt(results.sizes["replicate"])
            rows += [(days, name, k + 1, values[k], mean[k], error[k]) for k in (0, 1, 3, 7)]
    table = pd.DataFrame(rows, columns=["step_days", "output", "year", "equations", "simulated", "se"])
    save(options.out, "pair_formation", table)


if __name__ == "__main__":
    main()
