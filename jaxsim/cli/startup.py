"""Making a short run short: much of it goes on importing and tracing, which build many lasting objects."""

import atexit
import contextlib
import gc
import importlib
import threading
from collections.abc import Iterator

_FOR_THE_REPORT = ("matplotlib.figure", "matplotlib.backends.backend_agg")


def collect_garbage_seldom() -> None:
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # the process is about to end, so a last search frees nothing of use


@contextlib.contextmanager
def importing_meanwhile() -> Iterator[None]:
    """Import what the report needs while the model is being compiled."""
    compiling = importlib.import_module("jaxsim.execution.programs").COMPILING

    def load() -> None:
        compiling.wait()
        with contextlib.suppress(Exception):  # the report imports them again, and says what is wrong
            for name in _FOR_THE_REPORT:
                importlib.import_module(name)

    loader = threading.Thread(target=load, daemon=True)
    with contextlib.suppress(RuntimeError):  # no thread to spare
        loader.start()
    yield
    compiling.set()
    if loader.is_alive():
        loader.join()
