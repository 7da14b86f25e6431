"""Speed, memory and kernels, side by side with the first release. The two take turns on all cores."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import release

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CENTURY = {"burn_in": 50, "years": 50}
SHAPED = {"*.age.values": [1, 1, 1, 1, 1, 1, 0.9]}
# Cases of one group share a compiled program, and a process whose peak of memory is reported.
GROUPS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "shift": {
        "50 + 50 years": ("shift", CENTURY),
        "100 reported years": ("shift", {"burn_in": 0, "years": 100}),
        "50 + 50, no level curve": ("shift", CENTURY | {"values": SHAPED}),
        "50 + 50, five times the violence": ("shift", CENTURY | {"values": {"violence.rate.mean": 5}}),
    },
    "shift-hiv": {
        "50 + 50 years": ("shift-hiv", CENTURY),
        "100 reported years": ("shift-hiv", {"burn_in": 0, "years": 100}),
    },
    "depression": {
        "depression.current after 50 years": (
            "shift",
            {"burn_in": 49, "years": 1, "outputs": ["depression.current"], "replicates": 8 * CORES},
        )
    },
    "bars": {"20 + 10 years": ("bars", {"burn_in": 20, "years": 10})},
    "mac": {"the default run": ("mac", {})},
}


def warm(folders: tuple[Path, Path], group: str, turns: int) -> None:
    with release.contestants(folders) as both:
        for label, (model, settings) in GROUPS[group].items():
            settings = {"replicates": CORES} | settings
            times = [[each("seconds", model, **settings) for each in both] for _ in range(1 + turns)][1:]
            show(f"{group}, {label}", times, CORES / settings["replicates"])
        memory, steps = ([each(what) for each in both] for what in ("peak_gigabytes", "kernels"))
    print(f"  peak memory: {memory[0]:.2f} GB, then {memory[1]:.2f}")
    print(
        "  in a step: " + "; ".join(f"{k} {steps[0][k]}, then {steps[1].get(k, 0)}" for k in steps[0]),
        flush=True,
    )


def show(label: str, times: list[list[float]], scale: float = 1) -> None:
    before, now = (scale * statistics.median(each) for each in zip(*times, strict=True))
    ratios = sorted(a / b for a, b in times)
    spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f}-{ratios[-1]:.2f})"
    print(f"{label:48}{before:9.2f}{now:9.2f}   {spread}", flush=True)


def first_run(source: Path) -> float:
    with tempfile.TemporaryDirectory() as empty:
        started, variables = time.perf_counter(), release.environment(source) | {"XDG_CACHE_HOME": empty}
        command = [sys.executable, "-m", "jaxsim", "run", "shift"]
        subprocess.run(command, env=variables, cwd=empty, capture_output=True, check=True)
        return time.perf_counter() - started


def scaling(folders: tuple[Path, Path], turns: int) -> None:
    with release.contestants(folders) as both:
        for name, each in zip(("before", "now"), both, strict=True):
            settings = {"burn_in": 8, "years": 2, "replicates": CORES}
            times = [
                [each("seconds", "shift", size=n, **settings) for n in (100_000, 10_000)]
                for _ in range(1 + turns)
            ]
            show(f"{name}: 100,000 people, and 10,000", times[1:])
            print(f"  peak memory: {each('peak_gigabytes'):.2f} GB")
        seconds = each("seconds", "shift", size=1_000_000, burn_in=0, years=2, replicates=CORES)
        print(f"now: a million people for 2 years, cold, {seconds:.0f} s and {each('peak_gigabytes'):.1f} GB")


def main() -> None:
    choices = [*GROUPS, "first-run", "scaling"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=choices, default=choices)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--commit", default=release.RELEASE)
    options = parser.parse_args()
    print(f"Seconds for a replicate on each of {CORES} cores: medians of {options.turns} turns.")
    print(f"{'':48}{options.commit:>9}{'now':>9}   ratio (range)")
    with release.sources(options.commit) as folders:
        for each in options.only:
            if each == "first-run":
                show(
                    "a first `jaxsim run shift`",
                    [list(map(first_run, folders)) for _ in range(options.turns)],
                )
            elif each == "scaling":
                scaling(folders, options.turns)
            else:
                warm(folders, each, options.turns)


if __name__ == "__main__":
    main()
