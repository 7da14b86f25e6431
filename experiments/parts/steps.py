"""Do partnerships of a week give the right partners and acts, as the step shortens?"""

import warnings

import numpy as np
import pandas as pd

import jaxsim
from experiments.common import parser, save

FORMATION, BREAK_UP = 26, 52
VALUES = {
    "*.rr": 1,
    "partnerships.*.rate.cv": 0,
    "partnerships.max_partners.mean": 1000,
    "partnerships.formation.rate.mean": FORMATION,
    "partnerships.dissolution.rate.mean": BREAK_UP,
}


def partners_with_steps_of(days: float) -> float:
    """Without steps it would be 0.5. With them, a partnership lasts a geometric number."""
    return FORMATION * (days / 364) / -np.expm1(-BREAK_UP * days / 364)


def main() -> None:
    options, rows = parser(__doc__).parse_args(), []
    warnings.simplefilter("ignore", jaxsim.ResultWarning)  # the longer steps are too long on purpose
    model, outputs = jaxsim.model("shift").set(VALUES), ["partners.current", "sex.acts"]
    for days in (7, 4, 2, 1, 0.5, 0.25):
        results = jaxsim.run(
            model, size=5000, burn_in=1, years=4, replicates=16, step_days=days, outputs=outputs
        )
        own = results.sel(age="30-39", group="all").mean("year")
        found = [
            value for name in outputs for value in (own[name].mean().item(), own[name].std(ddof=1).item() / 4)
        ]
        rows.append((days, partners_with_steps_of(days), *found))
    columns = ["step_days", "closed_form", "partners", "partners_se", "acts", "acts_se"]
    save(options.out, "steps", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
