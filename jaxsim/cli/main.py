"""The entry point: one message for each way of ending, and no traceback for bad input."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

from jaxsim.cli.commands import app


def _use_compilation_cache() -> None:
    """Only the command line configures JAX, and never against the user's own settings."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            (home / "jaxsim").mkdir(mode=0o700, parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(home / "jaxsim")
    except (OSError, RuntimeError):
        return  # without a cache, runs are only slower to start
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def _leave(code: int, message: str) -> NoReturn:
    """At once: Python would otherwise wait for threads that are still compiling."""
    print(message, file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(code)


def main() -> None:
    _use_compilation_cache()
    show = warnings.showwarning

    def plainly(message: Any, category: Any, *rest: Any, **more: Any) -> None:
        if category.__name__ == "ResultWarning":
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show(message, category, *rest, **more)

    warnings.showwarning = plainly
    try:
        app(prog_name="jaxsim")
    except SystemExit as leaving:
        if leaving.code != 130:
            raise
        resumable = {"sweep", "calibrate"} & set(sys.argv[1:2])
        advice = "Finished work is kept: run the same command again, without --force, to resume."
        _leave(130, f"Stopped. {advice if resumable else 'Run the command again to start afresh.'}")
    except Exception as error:
        from jaxsim.engine.errors import InputError, SimulationError

        if not isinstance(error, InputError | SimulationError | OSError):
            raise
        _leave(2 if isinstance(error, InputError) else 1, f"Error: {error}")
