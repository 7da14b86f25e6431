"""SHIFT in jaxsim against SHIFT in Starsim: first the same outputs, then the time that each takes.

Both get every core that this process may use (restrict them with `taskset`): jaxsim with its own threads,
and Starsim with a process for each. Cold is from starting Python, with empty JAX and Numba caches, to the
first results. Warm is the same work again in that process, with other seeds.
"""

import argparse
import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
FALSE_ALARM = 0.01
"""The chance that the outputs are said to differ, though the two programs are the same model."""

Outputs = dict[str, np.ndarray]
"""Each by replicate, year and age."""


@contextlib.contextmanager
def contestant(name: str, size: int, years: int, replicates: int) -> Iterator[Callable[[int], Outputs]]:
    """A run as a function of its seed. As in SHIFT's default, its last sixth is reported.

    Each side is imported here, so that its cold time includes its own imports and not the other's.
    """
    reported = max(years // 6, 1)
    settings: dict[str, Any] = {"size": size, "burn_in": years - reported, "years": reported}
    if name == "jaxsim":
        import jaxsim

        def in_jaxsim(seed: int) -> Outputs:
            results = jaxsim.run("shift", **settings, replicates=replicates, seed=seed)
            return {str(output): values.to_numpy() for output, values in results.sel(group="all").items()}

        yield in_jaxsim
        return

    import starsim_shift

    # Unlike `ss.MultiRun`, one pool keeps Numba's compiled code from the cold run for the warm one.
    with ProcessPoolExecutor(CORES) as pool:

        def in_starsim(seed: int) -> Outputs:
            seeds = range(seed * replicates, (seed + 1) * replicates)
            runs = list(pool.map(functools.partial(starsim_shift.run, **settings), seeds))
            return {output: np.stack([run[output] for run in runs]) for output in runs[0]}

        yield in_starsim


def agreement(size: int, replicates: int, seed: int) -> bool:
    """Welch's test on every output's mean over the reported years, for all ages and in each band."""
    from scipy import stats

    means = []
    for name in ("starsim", "jaxsim"):  # Starsim forks, which isn't safe once JAX has started its threads.
        with contestant(name, size, 60, replicates) as run:
            means.append({output: np.nanmean(values, axis=1) for output, values in run(seed).items()})
    theirs, ours = means

    print(f"Outputs of {replicates} replicates each, of {size:,} people for 50 + 10 years")
    print(f"{'output':36}{'jaxsim':>10}{'Starsim':>10}{'difference':>12}{'its s.e.':>10}{'largest |t|':>13}")
    p_values = []
    for output in theirs:
        a, b = ours[output], theirs[output]
        test = stats.ttest_ind(a, b, equal_var=False)
        p_values += list(test.pvalue)
        first, second, error = (
            a[:, 0].mean(),
            b[:, 0].mean(),
            np.hypot(stats.sem(a[:, 0]), stats.sem(b[:, 0])),
        )
        print(
            f"{output:36}{first:10.4g}{second:10.4g}{second / first - 1:12.2%}{error / first:10.2%}"
            f"{np.abs(test.statistic).max():13.1f}"
        )
    smallest, limit = np.min(p_values), FALSE_ALARM / len(p_values)
    print(
        f"{np.sum(np.array(p_values) < 0.05)} of {len(p_values)} comparisons have p < 0.05. The smallest "
        f"p is {smallest:.2g}, against Bonferroni's {limit:.2g}: they "
        f"{'agree' if smallest > limit else 'DIFFER'}.\n",
        flush=True,
    )
    return bool(smallest > limit)


def lap(name: str, size: int, years: int, replicates: int, launched: float) -> None:
    with contestant(name, size, years, replicates) as run:
        run(0)
        cold, start = time.time() - launched, time.perf_counter()
        run(1)
        print(json.dumps([cold, time.perf_counter() - start]))


def cold_and_warm(name: str, size: int, years: int, replicates: int) -> list[float]:
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(("JAX_COMPILATION_CACHE_DIR", "NUMBA_CACHE_DIR"), empty)
        command = [
            sys.executable,
            __file__,
            "--lap",
            json.dumps([name, size, years, replicates, time.time()]),
        ]
        done = subprocess.run(command, env=os.environ | caches, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def race(sizes: list[int], years: list[int], replicates: int) -> None:
    print(
        f"Seconds for {replicates} replicates on {CORES} cores. A ratio above 1 means that jaxsim is faster."
    )
    columns = [f"{state} {column}" for state in ("cold", "warm") for column in ("jaxsim", "Starsim", "ratio")]
    print(f"{'people':>9}{'years':>7}" + "".join(f"{column:>14}" for column in columns), flush=True)
    for size, length in zip(sizes, years, strict=True):
        ours, theirs = (cold_and_warm(name, size, length, replicates) for name in ("jaxsim", "starsim"))
        cells = [figure for a, b in zip(ours, theirs, strict=True) for figure in (a, b, b / a)]
        print(f"{size:9,}{length:7}" + "".join(f"{cell:14.2f}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("agreement", "timing"))
    parser.add_argument("--sizes", type=int, nargs="+", default=[1_000, 10_000, 100_000], help="people")
    parser.add_argument(
        "--years", type=int, nargs="+", help="with burn-in, for each size; 60, or 12 above 10,000 people"
    )
    parser.add_argument("--replicates", type=int, default=2 * CORES)
    parser.add_argument("--agreement-size", type=int, default=4_000)
    parser.add_argument("--agreement-replicates", type=int, default=12)
    parser.add_argument("--agreement-seed", type=int, default=0)
    parser.add_argument("--lap", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.lap:
        return lap(*options.lap)
    years = options.years or [60 if size <= 10_000 else 12 for size in options.sizes]
    if len(years) != len(options.sizes):
        parser.error(f"--years needs one number for each of the {len(options.sizes)} sizes.")
    compared = options.agreement_size, options.agreement_replicates, options.agreement_seed
    if options.only != "timing" and not agreement(*compared):
        sys.exit("The two programs are not the same model, so their times can't be compared.")
    if options.only != "agreement":
        race(options.sizes, years, options.replicates)


if __name__ == "__main__":
    main()
