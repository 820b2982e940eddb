"""A progress bar with the time left, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastcasc.model.files import printable


@contextmanager
def progress_bar(title: str, total: float, enabled: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount of work done so far."""
    if not enabled:
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("starting (a first run compiles)", total=total)
        yield lambda done: bar.update(task, completed=done, description=printable(title))
