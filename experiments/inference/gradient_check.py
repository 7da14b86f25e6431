"""Automatic derivatives against differences of the exact model on other seeds."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.common import parser, save
from experiments.inference.differences import differences, windows
from experiments.inference.gradient_cases import CASES, CLOSER, Case, Closer
from jaxsim.analysis import derivatives

LARGE = 0.5  # an elasticity: 1 % more of the parameter moves the output by 0.5 %


def scores(case: Case, names: Sequence[str], replicates: range) -> np.ndarray:
    """By replicate, and then in the order of the table's rows."""
    slopes = derivatives.Differentiator(case.scenario)
    found = slopes.automatic([case.scenario.model], names, replicates, "score", slopes.outputs)[0, ..., 0, 0]
    return windows(found, case.scenario, case.horizons).reshape(len(replicates), -1)


def check(case: Case, replicates: int, blocks: int, long_blocks: int, cache: Path) -> pd.DataFrame:
    """In elasticities."""
    scenario, steps, horizons = case
    model = scenario.model
    halves = {name: step / 2 for name, step in steps.items()}
    truth = differences(dataclasses.replace(scenario, seed=2), halves, horizons, blocks, cache)
    scale = np.array([model.get(name) for name, *_ in truth.index]) / truth["value"]
    table = pd.DataFrame({"reference": truth["derivative"] * scale, "reference_se": truth["se"] * scale})
    table["auto"] = [derivatives.choose(model, name, output, "auto") for name, output, _ in truth.index]
    found = scores(case, list(steps), range(replicates))
    table["score"], table["score_sd"] = found.mean(0) * scale, found.std(0, ddof=1) * scale
    table["gap_se"] = np.hypot(table["reference_se"], table["score_sd"] / np.sqrt(replicates))
    if long_blocks:
        long = differences(dataclasses.replace(scenario, seed=1), steps, horizons, long_blocks, cache)
        table["long"], table["long_se"] = long["derivative"] * scale, long["se"] * scale
    return table.assign(scale=scale, replicates=replicates)


def closer(case: Case, table: pd.DataFrame, more: Closer, cache: Path) -> pd.DataFrame:
    """`table`, with more runs where either side was noisy."""
    table = table.copy()
    truth = differences(
        dataclasses.replace(case.scenario, seed=3), more.steps, case.horizons, more.blocks, cache
    )
    old = table.loc[truth.index]
    weights = np.array([old["reference_se"], truth["se"] * old["scale"]]) ** -2.0
    table.loc[old.index, "second"] = second = truth["derivative"] * old["scale"]
    table.loc[old.index, "reference"] = np.average([old["reference"], second], 0, weights)
    table.loc[old.index, "reference_se"] = weights.sum(0) ** -0.5

    old, done = table.loc[list(more.scored)], int(table["replicates"].min())
    found = scores(case, more.scored, range(done, done + more.replicates)) * old["scale"].to_numpy()
    counts = [done, more.replicates]
    table.loc[old.index, "score"] = np.average([old["score"], found.mean(0)], 0, counts)
    table.loc[old.index, "score_sd"] = (
        np.average([old["score_sd"] ** 2, found.var(0, ddof=1)], 0, counts) ** 0.5
    )
    table.loc[old.index, "replicates"] = sum(counts)
    return table.assign(
        gap_se=np.hypot(table["reference_se"], table["score_sd"] / table["replicates"] ** 0.5)
    )


def verdict(table: pd.DataFrame) -> pd.Series:
    """Of the derivatives that `auto` takes by scores. `slope` is of the large ones on their reference."""
    own = table[table["auto"] == "score"]
    gap, size = (own["score"] - own["reference"]).abs(), own["reference"].abs()
    large = size >= LARGE

    def slope(column: str) -> float:
        weights = (own["reference"] / own["gap_se"] ** 2)[large]
        return (weights * own[column][large]).sum() / (weights * own["reference"][large]).sum()

    found = {
        "derivatives": len(table),
        "automatic": len(own),
        "agree": (gap <= np.maximum(0.1 * size, 3 * own["gap_se"])).sum(),
        "large": large.sum(),
        "within 10 %": (gap <= 0.1 * size)[large].sum(),
        "widest gap": (gap / size)[large].max(),
        "error under 5 %": (own["gap_se"] < 0.05 * size)[large].sum(),
        "median error": (own["gap_se"] / size)[large].median(),
        "slope": slope("score"),
    }
    return pd.Series(found | ({"slope of long steps": slope("long")} if "long" in own else {}))


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(5, 5), layout="constrained")
    panel = figure.subplots()
    panel.errorbar(table["reference"], table["score"], 2 * table["gap_se"], fmt=".")
    panel.axline((0, 0), slope=1, color="0.6")
    panel.set(xlabel="Elasticity by finite differences", ylabel="Elasticity by scores")
    return figure


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    options.add_argument("--replicates", type=int, default=12)
    options.add_argument("--blocks", type=int, default=6, help="of 64 runs, for the reference")
    options.add_argument("--long-blocks", type=int, default=0, help="the same, with steps twice as long")
    options.add_argument("--closer", action="store_true", help="add runs for the noisiest parameters")
    chosen = options.parse_args()
    for name in chosen.only:
        sizes = chosen.replicates, chosen.blocks, chosen.long_blocks
        table = check(CASES[name](), *sizes, chosen.out / "reference")
        if chosen.closer and name in CLOSER:
            table = closer(CASES[name](), table, CLOSER[name], chosen.out / "reference")
        save(chosen.out, f"gradients_{name}", table.reset_index(), plot(table))
        save(chosen.out, f"gradients_{name}_verdict", verdict(table).to_frame().T)


if __name__ == "__main__":
    main()
