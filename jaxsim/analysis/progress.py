"""A progress bar on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console


@contextlib.contextmanager
def bar(shown: bool, label: str, total: float | None, done: float = 0) -> Iterator[Callable[..., None]]:
    """Gives `tick(amount, label=None)`, which any thread may call."""
    if not shown:
        yield lambda amount, label=None: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left:"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as display:
        task = display.add_task(f"{label} (compiling)", total=total, completed=done)
        yield lambda amount, text=None: display.update(task, advance=amount, description=text or label)
        display.update(task, completed=total)
