"""The yardstick. Machines differ, so speeds are stated in clocks that are timed in the same run."""

import functools
import resource
import subprocess
import sys
import time
from collections.abc import Callable

_STARSIM = """
import time, starsim as ss
def run(stop):
    started = time.perf_counter()
    sim = ss.Sim(diseases="sis", networks=ss.MSMNet(), n_agents=10_000, start=2000, stop=stop, dt=1/52)
    sim.run(verbose=0)
    return time.perf_counter() - started
run(2002)
print(run(2100))
"""


@functools.cache
def clock() -> float:
    """Seconds for a warm run of Starsim's SIS model, in a process of its own to add no memory here."""
    done = subprocess.run([sys.executable, "-c", _STARSIM], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"The clock needs Starsim: pip install -e '.[benchmark]'\n{done.stderr[-500:]}")
    return float(done.stdout.split()[-1])


def timed(function: Callable[[], object]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def peak_gigabytes() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
