"""The relaxed model's values as it cools, on the exact model's random numbers."""

import jax
import numpy as np
import pandas as pd

import jaxsim
from experiments.common import parser, save

OUTPUTS = ["depression.current", "sex.condomless_acts"]


def main() -> None:
    chosen, rows = parser(__doc__).parse_args(), {}
    settings = {"size": 10_000, "burn_in": 19, "years": 1, "outputs": OUTPUTS}
    for temperature in (0.5, 0.2, 0.1, 0.03, 0.01, None):
        how = {"method": "relaxed", "temperature": temperature} if temperature else {"method": "exact"}
        runs = [
            jaxsim.simulate(jaxsim.model("shift"), jax.random.key(k), **settings, **how) for k in range(4)
        ]
        rows[temperature or "exact"] = {
            name: np.mean([run.outputs[name][-1, 0, 0] for run in runs]) for name in OUTPUTS
        }
    save(chosen.out, "cooling", pd.DataFrame(rows).T.reset_index(names="temperature"))


if __name__ == "__main__":
    main()
