"""`fc.sweep`, which takes a sweep from its description through tuning and running to its results."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fastcasc.api.simulation import thread_count
from fastcasc.instances.sharing import reading_once
from fastcasc.learners.kinds import is_python
from fastcasc.model import checks
from fastcasc.model.files import PathLike
from fastcasc.model.progress import progress_bar
from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.jobs import Jobs
from fastcasc.sweeps.describing.spec import Source, read_spec
from fastcasc.sweeps.reporting.results import Results, load
from fastcasc.sweeps.running.schedule import Schedule
from fastcasc.sweeps.running.variants import choose_variants, new_traces
from fastcasc.sweeps.running.winners import with_winners
from fastcasc.sweeps.running.workers import Threads, Workers
from fastcasc.sweeps.storing.manifest import Cell, Manifest
from fastcasc.sweeps.storing.store import TABLE_NAME, Store, open_store, unless_in_use


class SweepError(RuntimeError):
    """Some cells failed. All the others ran, and are in `results`."""

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.results = results

    def __str__(self) -> str:
        failures = self.results.failures
        lines = [f"{cell}: {error}" for cell, error in failures.items()]
        return "\n".join([f"{len(failures):,} of the cells failed, and the others are stored:", *lines])


def sweep(
    spec: Source,
    out: PathLike = "results",
    client: Any = None,
    threads: int | None = None,
    ratings: PathLike | None = None,
    progress: bool = False,
) -> Results:
    """Run every learner on every instance over many seeds, and store the runs in a folder.

    Use it for an experiment that compares learners or settings, or that is long enough to be interrupted. Only the runs
    that the folder lacks are computed, so the same call resumes a sweep, and a larger sweep reuses a smaller one's
    runs. It writes `runs.csv` into the folder, but no picture: `Results.plot` does that.

    Parameters
    ----------
    spec : str, path or dict
        The path of a TOML sweep file, or the same structure as a dict. It has an "instance", "learners", and either
        "episodes" for regret or "epsilon" for identification. A list in place of a value is an axis of the grid.
        docs/sweeps.md has all the keys. Paths in a file are relative to it, and in a dict to the working folder.

        In a dict, a model, a function that builds one, or a learner may stand for its table or be its "kind". A
        learner's class may be a "kind" too. A learner that is an object is run as it is: its fields may hold anything,
        and none is an axis. Objects that differ in no field that a table can show are merely numbered, so label
        them, as in `{"kind": learner, "label": "wide"}`.
    out : str or path, default "results"
        The folder for the runs. It must be new, empty, or already a sweep's.
    client : dask.distributed.Client, optional
        Compute on this client's workers, and not on threads.
    threads : int, optional
        How many threads to use, if there is no `client`. The default is all usable cores, or one if every learner is
        written in Python. Fewer are used if their runs would pass the memory limit.
    ratings : str or path, optional
        A ratings file that replaces the `path` of each from_ratings and from_sessions instance.
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    Results
        All the runs of the sweep, whether computed now or stored before.

    Raises
    ------
    ValueError
        If the sweep has a mistake. All of it is checked before any run starts.
    SweepError
        If cells fail. It is raised once all the others have run, and its `results` has those.

    Examples
    --------
    >>> import fastcasc as fc
    >>> spec = {
    ...     "episodes": 100,
    ...     "seeds": 3,
    ...     "instance": {"kind": "layered", "horizon": 3, "n_items": 4},
    ...     "learners": [{"kind": "CascadingVI", "bonus_scale": [1.0, 0.1]}],
    ... }
    >>> fc.sweep(spec, out="bonuses").finished
    6

    With more seeds, only the four new runs are computed.

    >>> fc.sweep(spec | {"seeds": 5}, out="bonuses").finished
    10
    """
    with prepared(spec, ratings) as (manifest, jobs):
        return run_jobs(manifest, jobs, Path(out), client, threads, progress)


@contextmanager
def prepared(spec: Source, ratings: PathLike | None) -> Iterator[tuple[Manifest, Jobs]]:
    """A sweep's cells and jobs. What was read of data files stays in memory if instances will be built again."""
    with ExitStack() as readings:
        readings.enter_context(reading_once())
        manifest, jobs = lay_out(read_spec(spec, ratings))
        if all(instance.kept for job in jobs for instance in job.instances.values()):
            readings.close()
        yield manifest, jobs


def run_jobs(manifest: Manifest, jobs: Jobs, folder: Path, client: Any, threads: int | None, progress: bool) -> Results:
    workers = _workers(jobs, client, threads)
    with open_store(folder) as store:
        choose_variants(jobs, folder, store.finished)
        manifest = with_winners(manifest, jobs, folder)
        store.describe(manifest)
        store.tidy()
        try:
            _compute(manifest.trials, "tuning runs", jobs, store, workers, progress)
            manifest = with_winners(jobs.with_errors(manifest), jobs, folder)
            store.describe(manifest)
            _compute(manifest.cells, "runs", jobs, store, workers, progress)
        except (KeyboardInterrupt, ConnectionError):
            with suppress(OSError):
                load(folder).write_csv(folder / TABLE_NAME)
            raise
        store.describe(jobs.with_errors(manifest))
        results = load(folder)
        with unless_in_use(folder / TABLE_NAME):
            results.write_csv(folder / TABLE_NAME)
    if results.failures:
        raise SweepError(results)
    return results


def _compute(cells: list[Cell], what: str, jobs: Jobs, store: Store, workers: Workers, progress: bool) -> None:
    missing = jobs.missing(cells, store.finished)
    store.add_traces(new_traces(missing, store.folder, store.finished))
    schedule = Schedule(missing, store, workers)
    if schedule.total:
        with progress_bar(f"{schedule.total:,} {what}", schedule.total, progress) as show:
            schedule.run(show)


def usable_threads(jobs: Jobs, threads: int | None) -> int:
    """Return how many threads to use: no more than have room for their runs within the memory limit.

    The default is one if all learners are written in Python, since those cannot run in parallel.
    """
    if threads is None and all(is_python(job.experiment.learner) for job in jobs):
        return 1
    return min(thread_count(threads), checks.memory_limit() // max(job.run_bytes for job in jobs))


def _workers(jobs: Jobs, client: Any, threads: int | None) -> Workers:
    if client is None:
        return Threads(usable_threads(jobs, threads))
    if threads is not None:
        raise ValueError("threads has no meaning beside a Dask client, whose workers set their own")
    from fastcasc.sweeps.running.cluster import Cluster

    return Cluster(client, jobs)
