"""A sweep's points on Dask workers. Dask does the scheduling, and repeats the work of a lost worker."""

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import pandas as pd

from jaxsim.analysis import machine
from jaxsim.analysis.points import joined, run_points
from jaxsim.analysis.runner import Runner
from jaxsim.engine.errors import InputError, SimulationError
from jaxsim.engine.scenario import Scenario
from jaxsim.io.unfinished import Points

_TASK_SECONDS = 2.0
_MOST_POINTS_IN_TASK = 256


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The given client, or one of our own for an address."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. In jaxsim's folder, run: pip install '.[dask]'") from None
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Can't reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def _task(scenario: Scenario, design: pd.DataFrame, batch_size: int | None) -> tuple[Points, float]:
    # Dask gives each of a worker's cores a task of its own.
    lanes = machine.lanes()
    runner = Runner(scenario, batch_size, lanes=lanes[:1] if lanes[0].platform == "cpu" else lanes)
    started = time.monotonic()
    points = joined(run_points(runner, design))
    return points, (time.monotonic() - started) / len(design)


def run_remotely(
    client: Any, scenario: Scenario, design: pd.DataFrame, batch_size: int | None
) -> Iterator[Points]:
    """Tasks are sized to last a few seconds, and only a few per worker are queued, so memory stays flat."""
    import distributed

    waiting: dict[Any, Any] = {}
    sent, share, lost = 0, 1, []
    try:
        while waiting or sent < len(design):
            threads = max(sum(client.nthreads().values()), 1)  # workers may come and go
            while sent < len(design) and len(waiting) < 2 * threads + 2:
                part = design.iloc[sent : sent + max(1, min(share, (len(design) - sent) // (2 * threads)))]
                waiting[client.submit(_task, scenario, part, batch_size, pure=False)] = part.index
                sent += len(part)
            with contextlib.suppress(TimeoutError), client.as_current():
                distributed.wait(list(waiting), timeout=1, return_when="FIRST_COMPLETED")
            for future in [each for each in waiting if each.done()]:
                numbers = waiting.pop(future)
                try:
                    points, seconds = future.result()
                except distributed.KilledWorker:
                    lost += list(numbers)
                    continue
                share = min(int(_TASK_SECONDS / max(seconds, 1e-3)) + 1, _MOST_POINTS_IN_TASK)
                yield points
    except (CancelledError, OSError) as error:
        raise SimulationError(
            f"The scheduler dropped the sweep ({error}). With a folder for results, the same command resumes."
        ) from None
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))
    if lost:
        raise SimulationError(
            f"Workers died again and again on {len(lost)} points, first on point {min(lost)}. They may "
            "need more memory or time. With a folder for results, the same command runs only what is missing."
        )
