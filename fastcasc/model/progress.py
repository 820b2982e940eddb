"""A progress bar with the time left, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastcasc.model.files import printable


@contextmanager
def progress_bar(title: str, total: float, enabled: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount of work done so far.

    With `enabled=None` the bar is shown on a terminal only, and is wiped when the work ends.
    """
    is_unasked = enabled is None
    if is_unasked:
        enabled = sys.stderr is not None and sys.stderr.isatty()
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
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4, transient=is_unasked) as bar:
        task = bar.add_task("starting (a first run compiles)", total=total)
        yield lambda done: bar.update(task, completed=done, description=printable(title))
