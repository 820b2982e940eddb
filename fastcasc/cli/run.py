"""`fastcasc run`, and the options that other commands share with it."""

import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastcasc as fc
from fastcasc.cli import terminal
from fastcasc.cli.terminal import say

Out = Annotated[Path, Option(metavar="DIR", help="The results folder. Running again into it resumes.")]
Ratings = Annotated[
    Path | None, Option(metavar="FILE", help="The ratings file of from_ratings and from_sessions instances.")
]
Threads = Annotated[int | None, Option(metavar="N", help="All usable cores by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]
LogX = Annotated[bool, Option("--log-x", help="A logarithmic x axis.")]
LogY = Annotated[bool, Option("--log-y", help="A logarithmic y axis.")]
References = Annotated[bool, Option("--references", help="Draw the regret of three fixed lists too, as faint lines.")]


def run(
    sweep: Annotated[Path, Argument(help="A TOML sweep file.")],
    out: Out = Path("results"),
    ratings: Ratings = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the grid and its cost; write nothing.")] = False,
    log_x: LogX = False,
    log_y: LogY = False,
    references: References = False,
) -> None:
    """Run a sweep, and write its table and its picture."""
    from fastcasc.sweeps.reporting.results import require_regret
    from fastcasc.sweeps.running.forecast import forecast
    from fastcasc.sweeps.running.runner import prepared, run_jobs, usable_threads
    from fastcasc.sweeps.storing.store import TABLE_NAME, unless_in_use

    began = time.monotonic()
    old_table = _version_of(out / TABLE_NAME)
    failure = None
    with prepared(sweep, ratings) as (manifest, jobs):
        if references:
            require_regret(manifest.cells[0].run.kind)
        for error in dict.fromkeys(job.error for job in jobs if job.error):
            say(f"warning: a cell cannot run: {error}", error=True)
        if dry_run:
            terminal.print_forecast(forecast(manifest, jobs, out), usable_threads(jobs, threads))
            return
        with _client(scheduler) as client:
            try:
                results = run_jobs(manifest, jobs, out, client, threads, progress=True)
            except fc.SweepError as error:
                results = error.results
                failure = error
            except KeyboardInterrupt:
                say(f"Interrupted. The same command resumes from what {out} holds.", error=True)
                raise
    terminal.print_summary(results)
    if results.finished:
        written = [out / TABLE_NAME] if _version_of(out / TABLE_NAME) != old_table else []
        with unless_in_use(picture := out / f"{results.objective}.png"):
            written.append(results.plot(picture, log_x, log_y, references=references))
        if any(results.tuning["chosen"].to_pylist()):
            with unless_in_use(picture := out / "tuning.png"):
                written.append(results.plot(picture, tuning=True))
        *others, last = list(map(str, written)) or ["the runs"]
        names = f"{', '.join(others)} and {last}" if others else last
        say(f"Wrote {names} in {time.monotonic() - began:,.1f} s.")
    if failure:
        raise failure


def _version_of(path: Path) -> tuple[int, int] | None:
    """Return a stamp that changes when the file is replaced, or None if there is no file."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _client(scheduler: str | None) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    from fastcasc.sweeps.running.cluster import connect

    return connect(scheduler)
