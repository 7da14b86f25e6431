"""Do the models give the first release's results, within sampling error, and are paired runs as close?"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
import release
from scipy import stats

FALSE_ALARM = 0.01
"""For each model, the chance that its outputs are said to differ though their distribution is the same."""

RUNS: dict[str, dict[str, Any]] = {
    "shift": {"replicates": 48},
    "shift-hiv": {"replicates": 48},
    "bars": {"replicates": 24, "burn_in": 20},
    "mac": {"replicates": 48},
}
SMALL = {"size": 2000, "burn_in": 20, "years": 10}
PAIRS = [
    ("shift", {"violence.rate.mean": 0.5}, ["depression.current", "partners.current", "sex.condomless_acts"]),
    ("shift", {"partnerships.formation.rate.mean": 0.95}, ["partners.current", "sex.condomless_acts"]),
    (
        "shift-hiv",
        {"violence.rate.mean": 0.5},
        ["sex.condomless_acts", "hiv.new_infections", "hiv.prevalence"],
    ),
    ("shift-hiv", {"hiv.prep.coverage": 4}, ["hiv.new_infections", "hiv.prevalence"]),
]


def agreement(both: list[release.Contestant], model: str) -> bool:
    """Welch's test on each output's mean over the years, in every stratum, on different seeds."""
    before, now = (each("means", model, seed=seed, **RUNS[model]) for seed, each in enumerate(both))
    p_values, errors, largest = [], [], {}
    for name in before:
        a, b = np.array(before[name]), np.array(now[name])
        with warnings.catch_warnings(action="ignore"):
            test = stats.ttest_ind(a, b, equal_var=False, nan_policy="omit")
        p_values += [each for each in test.pvalue if np.isfinite(each)]
        if a[:, 0].std():
            errors.append(np.hypot(stats.sem(a[:, 0]), stats.sem(b[:, 0])) / a[:, 0].mean())
            largest[f"{name} {b[:, 0].mean() / a[:, 0].mean() - 1:+.2%}"] = abs(test.statistic[0])
    smallest, limit = min(p_values), FALSE_ALARM / len(p_values)
    worst = max(largest, key=largest.__getitem__)
    verdict = "agree" if smallest > limit else "DIFFER"
    print(
        f"{model}: {np.sum(np.array(p_values) < 0.05)} of {len(p_values)} comparisons have p < 0.05, and the "
        f"smallest p is {smallest:.2g} against {limit:.2g}: they {verdict}.\n"
        f"  For everybody, a difference's standard error is {np.nanmedian(errors):.2%} at the median and "
        f"{np.nanmax(errors):.1%} at most. The largest |t| is {largest[worst]:.1f}, for {worst}.",
        flush=True,
    )
    return bool(smallest > limit)


def deterministic(both: list[release.Contestant]) -> bool:
    before, now = (each("means", "hallett") for each in both)
    a, b = (np.concatenate([np.ravel(each[name]) for name in before]) for each in (before, now))
    gap = np.nanmax(np.abs(b - a) / np.maximum(np.abs(a), 1e-6))
    print(f"hallett: the largest relative difference is {gap:.1g}.")
    return bool(gap < 1e-4)


def pairing(both: list[release.Contestant], replicates: int) -> None:
    print(f"Standard deviations of a paired difference, from {replicates} replicates.")
    print(f"{'':72}{'before':>9}{'now':>9}{'unpaired':>10}   ratio (95 % interval)")
    spread = np.sqrt(stats.f.ppf(0.975, replicates - 1, replicates - 1))
    for model, scale, outputs in PAIRS:
        found = [each("paired", model, scale, replicates=replicates, **SMALL) for each in both]
        for name in outputs:
            before, now = (np.diff(each[name], axis=0).std(ddof=1) for each in found)
            unpaired, ratio = np.sqrt(np.var(found[1][name], axis=1, ddof=1).sum()), now / before
            label = f"{model}, {next(iter(scale))} × {next(iter(scale.values()))}: {name}"
            figures = f"{before:9.3g}{now:9.3g}{unpaired:10.3g}"
            print(
                f"{label:72}{figures}   {ratio:.2f} ({ratio / spread:.2f}-{ratio * spread:.2f})", flush=True
            )


def main() -> None:
    choices = [*RUNS, "hallett", "pairing"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=choices, default=choices)
    parser.add_argument("--pairs", type=int, default=200, help="replicates of each paired comparison")
    options = parser.parse_args()
    with release.sources() as folders, release.contestants(folders) as both:
        agreed = [agreement(both, model) for model in RUNS if model in options.only]
        agreed += [deterministic(both)] if "hallett" in options.only else []
        if "pairing" in options.only:
            pairing(both, options.pairs)
    sys.exit(0 if all(agreed) else "The results have changed.")


if __name__ == "__main__":
    main()
