"""The processor time that scores save over finite differences, for equal noise in a table of derivatives."""

import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import parser, save
from experiments.inference.differences import kept
from experiments.inference.gradient_cases import CASES, Case
from jaxsim.analysis.derivatives import Differentiator


def _timed(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def race(case: Case, horizon: int, replicates: int, backward: bool, cache: Path) -> pd.DataFrame:
    """For everybody in the horizon's last year. Each replicate of scores is timed beside two differences."""
    scenario, steps, _ = case
    model, names, years = scenario.model, list(steps), horizon - scenario.burn_in
    whole = Differentiator(scenario)
    runs = [functools.partial(whole.differences, [model], names, [each]) for each in range(replicates)]
    usual = np.array(
        [kept(cache, scenario, names, *each)[0, 0, ..., years - 1, 0, 0] for each in enumerate(runs)]
    )

    own, scores, costs = (
        Differentiator(dataclasses.replace(scenario, burn_in=horizon - 1, years=1), last=backward),
        [],
        [],
    )
    for each in range(replicates):
        found, ours = _timed(lambda k=each: own.automatic([model], names, [k], "score", own.outputs))
        theirs = _timed(lambda k=each: own.differences([model], names[:2], [k]))[1] * len(names) / 2
        scores.append(found[0, 0, ..., -1, 0, 0])
        costs.append(ours / theirs)
    cost = np.median(costs[1:])  # the first compiles
    # Both variances are from equally many replicates, so the median of their ratio has no bias.
    quieter = (usual.var(0) / np.var(scores, 0)).ravel()
    index = pd.MultiIndex.from_product([names, own.outputs], names=["parameter", "output"])
    return pd.DataFrame({"cost": cost, "quieter": quieter, "saving": quieter / cost}, index).reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=list(CASES), default=["month", "year"])
    options.add_argument("--replicates", type=int, default=4)
    options.add_argument("--forward", action="store_true", help="which gives every year and age too")
    chosen, tables = options.parse_args(), {}
    for name in chosen.only:
        for horizon in (case := CASES[name]()).horizons:
            tables[name, horizon] = race(
                case, horizon, chosen.replicates, not chosen.forward, chosen.out / "reference"
            )
    table, columns = pd.concat(tables, names=["case", "horizon", "row"]), ["cost", "quieter", "saving"]
    save(chosen.out, "gradient_race", table.reset_index())
    for keys in (["case", "horizon"], ["output"]):
        print(table.groupby(keys)[columns].median().round(2))
    print(f"Median saving: {table['saving'].median():.1f}")


if __name__ == "__main__":
    main()
