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
    """Compute whatever runs of a sweep the folder `out` lacks, and return them all.

    spec: the path of a sweep file, or the same structure as a dict.
    client: a `dask.distributed.Client`. Without one, `threads` threads do the work; all usable cores by default.
    ratings: stands in for the `path` of each from_ratings and from_sessions instance.
    progress: show a bar on standard error.

    If cells fail, `SweepError` is raised once all the others have run.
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
