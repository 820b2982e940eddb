"""Slices of a sweep on Dask distributed. Workers read and write no file of the sweep."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from fastcasc.api.runs import Experiment, Run
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps import plugins
from fastcasc.sweeps.grid import Job
from fastcasc.sweeps.manifest import versions
from fastcasc.sweeps.workers import Pending, Report, Underway, work

try:
    import cloudpickle
    import distributed
except ImportError as error:
    raise ImportError(
        'a sweep on Dask needs the extra "dask". In the fastcasc folder: pip install ".[dask]"'
    ) from error

CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client


class Cluster:
    slice_seconds = 5.0

    def __init__(self, client: Any) -> None:
        if not isinstance(client, distributed.Client):
            raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        self._client, self._slots, self._counted_at = client, 0, -float("inf")
        self._busy: dict[Any, tuple[Job, Any, Any]] = {}
        self._recent: dict[Job, tuple[Any, Any]] = {}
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
                threads = sum(self._client.nthreads().values())
            except (OSError, AttributeError, CancelledError) as error:
                raise ConnectionError(f"lost the Dask scheduler ({error}). Finished runs are stored") from error
            self._slots, self._counted_at = 2 * max(threads, 1), time.monotonic()
        return self._slots

    def submit(self, job: Job, seeds: Sequence[int], underway: Underway) -> Pending:
        self._require_scheduler()
        inputs = self._inputs(job)
        # Packed, so that Dask does not search every seed and array for its own keys.
        pending = self._call(_work, *inputs, pickle.dumps((seeds, underway, self.slice_seconds, versions())))
        self._busy[pending] = job, *inputs
        return pending

    def _inputs(self, job: Job) -> tuple[Any, Any]:
        """The job's model and experiment, on the cluster. Each is sent once, and let go of when no slice needs it.

        They are tasks' results, not scattered data, so the scheduler can make them again when a worker dies.
        """
        self._recent = {other: self._recent[other] for other in list(self._recent)[-self._slots :]}
        known = {other: (mdp, experiment) for other, mdp, experiment in self._busy.values()} | self._recent
        if job not in known:
            mdp = next((inputs[0] for other, inputs in known.items() if other.model is job.model), None)
            known[job] = mdp or self._send(job.model()), self._send(_pack(job.experiment))
        self._recent.pop(job, None)
        self._recent[job] = known[job]
        return known[job]

    def _send(self, value: Any) -> Any:
        return self._call(pickle.loads, pickle.dumps(value))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=f"fastcasc_{function.__name__}-{uuid.uuid4().hex}")

    def result(self, pending: Any) -> Report:
        job, *inputs = self._busy.pop(pending)
        self._recent[job] = inputs[0], inputs[1]
        try:
            return pending.result()
        except CancelledError as error:
            raise ConnectionError(
                "the Dask scheduler is gone, or dropped the work. Finished runs are stored"
            ) from error

    def close(self) -> None:
        unfinished = [pending for pending in self._busy if not pending.done()]
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)


def _version_probe() -> Callable[[], dict[str, str]]:
    def ask() -> dict[str, str]:  # nested, so that it travels as code and runs even where fastcasc is missing
        try:
            from fastcasc.sweeps.manifest import versions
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


def _pack(experiment: Experiment) -> bytes:
    """Workers pass it on as bytes: one that has not run the user's files yet could not rebuild the learner."""
    modules = plugins.modules_of(type(experiment.learner))
    sources = [plugins.SOURCES[name] for name in modules if name in plugins.SOURCES]
    return pickle.dumps((sources, cloudpickle.dumps(experiment)))


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Experiment:
    sources, experiment = pickle.loads(packed)
    for path, text in sources:
        plugins.module_from(path, text)
    return pickle.loads(experiment)


def _work(mdp: CascadingMDP, experiment: bytes, packed: bytes) -> Report:
    seeds, underway, seconds, wanted = pickle.loads(packed)
    _require_versions("a worker", versions(), wanted)  # it may have joined after the first check
    report = work(mdp, _unpack(experiment), seeds, underway, seconds)
    return report._replace(underway=report.underway.snapshot()) if isinstance(report.underway, Run) else report
