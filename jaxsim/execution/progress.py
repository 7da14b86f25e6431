"""Progress on standard error: a bar in a terminal or notebook, and a line now and then in a log file."""

import contextlib
import dataclasses
import datetime
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic

from rich import progress
from rich.console import Console

from jaxsim.execution import machine

# Between the lines of a log. Within these bounds the gap is a fifth of the time so far.
_LEAST_SECONDS, _MOST_SECONDS = 10, 600

Tick = Callable[..., None]


@contextlib.contextmanager
def bar(shown: bool, label: str, total: float, done: int = 0) -> Iterator[Tick]:
    """Gives `tick(amount, text=None, ahead=0)`, for any thread. `ahead` is the least work that is left."""
    if not shown:
        yield lambda *_: None
    elif (console := Console(stderr=True)).is_interactive or console.is_jupyter:
        with _drawn(console, label, total, done) as tick:
            yield tick
    else:
        log = _Log(label, total, done)
        yield log.tick
        log.finish()


@contextlib.contextmanager
def _drawn(console: Console, label: str, total: float, done: int) -> Iterator[Tick]:
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left:"),
        progress.TimeRemainingColumn(),
    )
    display = progress.Progress(*columns, console=console, refresh_per_second=4)
    with machine.reporting_exhaustion(), display:  # it starts a thread
        task = display.add_task(f"{label} (compiling)", total=total, completed=done)

        def tick(amount: float, text: str | None = None, ahead: float = 0) -> None:
            least = display.tasks[0].completed + amount + ahead
            display.update(task, advance=amount, description=text or label, total=max(total, least))

        yield tick
        display.update(task, completed=total, total=total)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


@dataclasses.dataclass
class _Log:
    label: str
    total: float
    done: float

    def __post_init__(self) -> None:
        self._lock, self._started = threading.Lock(), monotonic()
        # The time left goes by the pace since the first work was done, which leaves out compiling.
        self._first_work: tuple[float, float] | None = None
        self._write(f"{self.label} (compiling)", self.done / (self.total or 1), 0)

    def tick(self, amount: float, text: str | None = None, ahead: float = 0) -> None:
        with self._lock:
            self.done += amount
            elapsed, total = monotonic() - self._started, max(self.total, self.done + ahead)
            if amount and self._first_work is None:
                self._first_work = elapsed, self.done
            if elapsed < self._next_line or self.done == total:
                return
            since, before = self._first_work or (elapsed, self.done)
            left = ""
            if self.done > before and elapsed - since >= _LEAST_SECONDS / 2:
                left = (
                    f", about {_clock((total - self.done) * (elapsed - since) / (self.done - before))} left"
                )
            self._write(text or self.label, self.done / (total or 1), elapsed, left)

    def finish(self) -> None:
        self._write(self.label, 1, monotonic() - self._started)

    def _write(self, text: str, share: float, elapsed: float, left: str = "") -> None:
        self._next_line = elapsed + min(max(elapsed / 5, _LEAST_SECONDS), _MOST_SECONDS)
        with contextlib.suppress(OSError):  # a log that can't be written must not cost the results
            print(f"{text}: {int(100 * share)} % after {_clock(elapsed)}{left}", file=sys.stderr, flush=True)
