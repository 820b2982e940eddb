"""Slices of a sweep on Dask distributed. Workers read and write no file of the sweep."""

import math
import pickle
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from fastcasc.api.runs import Experiment, Run
from fastcasc.model import checks
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.jobs import Instance, Job
from fastcasc.sweeps.running.workers import Future, PausedRun, Report, SliceRunner
from fastcasc.sweeps.storing.manifest import versions

try:
    import distributed

    from fastcasc.sweeps.running.packing import pack, unpack
except ImportError as error:
    raise ImportError(
        'a sweep on Dask needs the extra "dask". In the fastcasc folder: pip install ".[dask]"'
    ) from error

CONNECT_SECONDS = 10
# An adaptive cluster asks for a thread for every 5 s of submitted work, so this much per thread quadruples its size.
_BACKLOG_SECONDS = 20.0
_SLICES_PER_THREAD = 2, 200  # at least, and at most
_MAX_SLICES = 10_000
_BYTES_PER_SLICE = 2**24  # a run's state is sent both ways with each slice, so a larger run gets longer slices
_MAX_LOSSES = 3  # of one run's slice; Dask reports a loss once four workers have died with it


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client


class _Submitted(NamedTuple):
    job: Job
    seed: int  # the first of the slice's seeds
    paused: PausedRun
    inputs: list[Any]  # the futures of its model and experiment


class Cluster:
    slice_seconds = 5.0

    def __init__(self, client: Any, jobs: Iterable[Job]) -> None:
        if not isinstance(client, distributed.Client):
            raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        self._client = client
        self.threads = 1
        self._counted_at = -math.inf
        self._mean_seconds = self.slice_seconds / 2  # of recent slices
        largest = max(job.run_bytes + job.instance(job.seeds[0]).nbytes for job in jobs)
        self._most_slices = min(_MAX_SLICES, checks.memory_limit() // largest)  # each may hold a model and a snapshot
        self._busy: dict[Any, _Submitted] = {}
        self._sent = WeakValueDictionary[Instance | Experiment, Any]()
        self._recent = deque[list[Any]](maxlen=2)  # inputs that the next slices are likely to need
        self._losses = Counter[tuple[Job, int]]()
        self._require_scheduler()
        ask = _version_probe()
        for name, found in {"the scheduler": client.run_on_scheduler(ask), **client.run(ask)}.items():
            _require_versions(name, found, versions())

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("lost the Dask scheduler. Finished runs are stored: run the sweep again to go on")

    def slots(self) -> int:
        self._require_scheduler()
        if time.monotonic() - self._counted_at > 1:  # workers come and go
            try:
                self.threads = max(sum(self._client.nthreads().values()), 1)
            except (OSError, AttributeError, CancelledError) as error:
                raise ConnectionError(f"lost the Dask scheduler ({error}). Finished runs are stored") from error
            self._counted_at = time.monotonic()
        least, most = (self.threads * count for count in _SLICES_PER_THREAD)
        wanted = math.ceil(self.threads * _BACKLOG_SECONDS / max(self._mean_seconds, 1e-3))
        return max(least, min(wanted, most, self._most_slices))

    def submit(self, job: Job, seeds: Sequence[int], paused: PausedRun) -> Future:
        self._require_scheduler()
        inputs = [self._input(job.instance(seeds[0])), self._input(job.experiment_of(seeds[0]))]
        paused_bytes = sum(array.nbytes for array in paused.values()) if isinstance(paused, dict) else 0
        seconds = self.slice_seconds * max(1, paused_bytes // _BYTES_PER_SLICE)
        # Packed, so that Dask does not search every seed and array for its own keys.
        packed = pickle.dumps((seeds, paused, seconds, versions()))
        future = self._call(_work, *inputs, packed, priority=int(paused is not None))
        self._busy[future] = _Submitted(job, seeds[0], paused, inputs)
        self._recent.append(inputs)
        return future

    def _input(self, part: Any) -> Any:
        """Return the future of a model or an experiment. Each is sent once, and released when no slice needs it.

        They are tasks' results, not scattered data, so the scheduler can make them again when a worker dies.
        """
        future = self._sent.get(part)
        if future is None or future.status == "error":
            future = self._sent[part] = self._send(part.model() if isinstance(part, Instance) else pack(part))
        return future

    def _send(self, value: Any) -> Any:
        return self._call(pickle.loads, pickle.dumps(value))

    def _call(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        key = f"fastcasc_{function.__name__}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=key, priority=priority)

    def result(self, future: Any) -> Report:
        job, seed, paused, inputs = self._busy.pop(future)
        self._recent.append(inputs)
        try:
            report: Report = future.result()
        # Dask also blames a worker's death on slices that only waited there, so the slice is tried again.
        except distributed.KilledWorker as error:
            self._losses[job, seed] += 1
            if self._losses[job, seed] < _MAX_LOSSES:
                return Report([], {}, paused)
            return Report([], {seed: f"its workers kept dying, perhaps for lack of memory ({error})"})
        except CancelledError as error:
            raise ConnectionError(
                "the Dask scheduler is gone, or dropped the work. Finished runs are stored"
            ) from error
        self._losses.pop((job, seed), None)
        self._mean_seconds += (report.seconds - self._mean_seconds) / 4
        return report

    def close(self) -> dict[Any, Report]:
        reports = {future: Report([], {}, submitted.paused) for future, submitted in self._busy.items()}
        if self._client.status == "running":
            with suppress(Exception):  # the scheduler may be shutting down
                reports |= {future: future.result(1) for future in self._busy if future.status == "finished"}
            self._client.cancel(list(self._busy))
        return reports


def _version_probe() -> Callable[[], dict[str, str]]:
    def ask() -> dict[str, str]:  # nested, so that it travels as code and runs even where fastcasc is missing
        try:
            from fastcasc.sweeps.storing.manifest import versions
        except ImportError:
            return {}
        return versions()

    return ask


def _require_versions(name: str, found: Mapping[str, str], wanted: Mapping[str, str]) -> None:
    for part, version in wanted.items():
        if found.get(part) != version:
            raise ConnectionError(
                f"version mismatch: {name} has {part} {found.get(part, 'missing')}, and this process {version}. "
                "Install the same on every machine"
            )


def _work(mdp: CascadingMDP, packed_experiment: bytes, packed: bytes) -> Report:
    seeds, paused, seconds, wanted = pickle.loads(packed)
    _require_versions("a worker", versions(), wanted)  # it may have joined after the first check
    try:
        experiment = unpack(packed_experiment)
    except FAILURES as error:  # fail these seeds only, so that other cells go on
        return Report([], dict.fromkeys(seeds, error_text(error)))
    try:
        report = SliceRunner(mdp, experiment, seeds, paused).compute(seconds)
    except SystemExit as error:  # Dask would end the worker
        raise ValueError(error_text(error)) from None
    if experiment.can_checkpoint:
        return report._replace(paused=report.paused.snapshot()) if isinstance(report.paused, Run) else report
    while isinstance(run := report.paused, Run) and not _is_cancelled():  # it has no snapshot, so must finish here
        more = SliceRunner(mdp, experiment, [run.seed], run).compute(seconds)
        outcomes = report.outcomes + more.outcomes
        errors = report.errors | more.errors
        report = more._replace(outcomes=outcomes, errors=errors, seconds=report.seconds + more.seconds)
    return report._replace(paused=None)


def _is_cancelled() -> bool:
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"
