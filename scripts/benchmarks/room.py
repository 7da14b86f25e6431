"""What each command says that it needs, beside the memory and disk that it takes. Linux only.

python scripts/benchmarks/room.py [CASE ...]
"""

import ctypes
import gc
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import jaxsim
from jaxsim.execution import machine

# Few people and many cells, so that the results, and not the runs, set the peak.
SCENARIO = jaxsim.Scenario.of(
    jaxsim.model("shift"), size=200, burn_in=2, years=20, step_days=28, ages=[f"{a}+" for a in range(11, 41)]
)
HALVED = jaxsim.Scenario.of(
    SCENARIO.model.intervene(0, scale={"violence.rate.mean": 0.5}),
    **{name: getattr(SCENARIO, name) for name in ("size", "burn_in", "years")},
)
RATIOS = [name for name in SCENARIO.model.parameters() if name.endswith(".rr")]


def design(points: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).uniform(0.8, 1.2, (points, len(RATIOS))), columns=RATIOS)


CASES = {
    "run": lambda out: jaxsim.run(SCENARIO, replicates=400, out=out),
    "survey": lambda out: jaxsim.run(SCENARIO, replicates=800, years=1, survey=True, out=out),
    "state": lambda out: jaxsim.run(SCENARIO, replicates=400, years=1, save_state=1, out=out),
    "sweep": lambda out: jaxsim.sweep(SCENARIO, design=design(40), replicates=2, out=out),
    "study": lambda out: jaxsim.study(SCENARIO, replicates=40, out=out),
    "events": lambda out: jaxsim.study(
        SCENARIO, replicates=20, years=5, events=["sex.acts"], dropout_rate=0.1, out=out
    ),
    "sensitivity": lambda out: jaxsim.sensitivity(
        SCENARIO, RATIOS[:10], method="finite-difference", replicates=8, out=out
    ),
    "compare": lambda out: jaxsim.compare(SCENARIO, HALVED, design=design(40), replicates=2, out=out),
    "attribute": lambda out: jaxsim.attribute(
        SCENARIO,
        "violence",
        design=design(30),
        replicates=2,
        by_year=True,
        out=out,
        method="finite-difference",
        outputs=["depression.*", "drinking.*"],
    ),
}


def memory(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(name: str, folder: Path) -> None:
    warnings.simplefilter("ignore", jaxsim.ResultWarning)
    CASES[name](folder / "warm-up")  # compiles every size of table
    shutil.rmtree(folder / "warm-up")
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = memory("VmRSS")
    with (
        mock.patch.object(machine, "require_memory") as held,
        mock.patch.object(machine, "require_disk") as kept,
    ):
        CASES[name](folder)
    peak, written = memory("VmHWM") - before, sum(path.stat().st_size for path in folder.iterdir())
    said_memory = max(call.args[0] for call in held.call_args_list)
    said_disk = max((call.args[1] for call in kept.call_args_list), default=0)
    print(f"{name:12}", *(f"{count / 1e6:14,.0f}" for count in (said_memory, peak, said_disk, written)))


if __name__ == "__main__":
    if len(names := sys.argv[1:] or list(CASES)) == 1:
        with tempfile.TemporaryDirectory() as scratch:
            measure(names[0], Path(scratch))
    else:
        print(
            f"{'MB':12}",
            *(f"{title:>14}" for title in ("memory: said", "taken", "disk: said", "taken")),
            flush=True,
        )
        for case in names:  # a process for each, as freed memory would hide the next one's peak
            subprocess.run([sys.executable, __file__, case], check=True)
