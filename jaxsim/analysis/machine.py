"""What this machine has, and refusing work that won't fit it."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxsim.engine.errors import InputError
from jaxsim.io.folders import nearest_existing


def lanes() -> list[Any]:
    """A device for each run that can go on at a time.

    JAX's one CPU device takes calls from several threads at once, so every core is used without
    reconfiguring JAX.
    """
    devices = jax.local_devices()
    if len(devices) > 1 or devices[0].platform != "cpu":
        return devices
    return devices * (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def free_memory(device: Any = None) -> int:
    """Bytes, on an accelerator or else on the host."""
    if device is not None and device.platform != "cpu" and (statistics := device.memory_stats()):
        return statistics["bytes_limit"] - statistics["bytes_in_use"]
    free = psutil.virtual_memory().available
    # Containers and batch jobs are killed at their own limit, whatever the machine has.
    with contextlib.suppress(OSError, ValueError):
        free = min(
            free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss
        )
    return free


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > (free := free_memory()):
        raise InputError(
            f"{what} would need {gigabytes(needed)} of memory, and {gigabytes(free)} is free. {advice}"
        )


def require_disk(folder: Path, needed: float, what: str, advice: str) -> None:
    if needed > (free := shutil.disk_usage(nearest_existing(folder)).free):
        raise InputError(
            f"{what} would need {gigabytes(needed)} of disk, and {gigabytes(free)} is free. {advice}"
        )
