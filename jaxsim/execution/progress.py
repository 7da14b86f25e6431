"""A progress bar on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

from jaxsim.execution import machine


@contextlib.contextmanager
def bar(shown: bool, label: str, total: float, done: int = 0) -> Iterator[Callable[..., None]]:
    """Gives `tick(amount, text=None, ahead=0)`, for any thread. `ahead` is the least work that is left."""
    if not shown:
        yield lambda *_: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left:"),
        progress.TimeRemainingColumn(),
    )
    display = progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
    with machine.reporting_exhaustion(), display:  # it starts a thread
        task = display.add_task(f"{label} (compiling)", total=total, completed=done)

        def tick(amount: float, text: str | None = None, ahead: float = 0) -> None:
            least = display.tasks[0].completed + amount + ahead
            display.update(task, advance=amount, description=text or label, total=max(total, least))

        yield tick
        display.update(task, completed=total, total=total)
