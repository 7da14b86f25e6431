"""This checkout and an earlier commit, each in its own process, so that one run can time both in turn."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
RELEASE = "1af0850"


@contextlib.contextmanager
def sources(commit: str = RELEASE) -> Iterator[tuple[Path, Path]]:
    """The folders that hold the package at that commit, and as it is now."""
    archive = subprocess.run(["git", "archive", commit, "jaxsim"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This needs a clone that has commit {commit}.\n{archive.stderr.decode()}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder), ROOT


def environment(source: Path) -> dict[str, str]:
    """One that imports jaxsim from `source`, and names no cache of compiled programs."""
    return {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"} | {
        "PYTHONPATH": str(source)
    }


class Contestant:
    """Calls the functions of contestant.py in a process that imports jaxsim from `source`."""

    def __init__(self, source: Path) -> None:
        # -P keeps this folder's scripts from hiding modules of the same name.
        command = [sys.executable, "-P", str(Path(__file__).with_name("contestant.py"))]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(command, env=environment(source), **pipes)
        if not Path(self("source")).is_relative_to(source):
            sys.exit(f"jaxsim was not imported from {source}.")

    def __call__(self, function: str, *arguments: Any, **settings: Any) -> Any:
        assert self.process.stdin and self.process.stdout
        print(json.dumps([function, arguments, settings]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@contextlib.contextmanager
def contestants(folders: tuple[Path, Path]) -> Iterator[list[Contestant]]:
    both = [Contestant(source) for source in folders]
    try:
        yield both
    finally:
        for each in both:
            each.process.communicate()
