"""Who computes the slices of a sweep: the interface, and threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

from fastcasc.api.runs import Experiment, Outcome, Run, Snapshot, run_slice
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.grid import Job
from fastcasc.sweeps.manifest import environment

Underway = Run | Snapshot | None


class Report(NamedTuple):
    """What came of one slice."""

    outcomes: list[Outcome]
    underway: Underway  # the run after those, if it has begun
    episodes: int  # that it has played
    environment: dict[str, str]


class Pending(Protocol):
    def add_done_callback(self, fn: Callable[[Any], Any]) -> None: ...
    def done(self) -> bool: ...


class Workers(Protocol):
    slice_seconds: float

    def slots(self) -> int:
        """How many slices to keep submitted."""

    def submit(self, job: Job, seeds: Sequence[int], underway: Underway) -> Pending: ...

    def result(self, pending: Any) -> Report:
        """Raises ConnectionError if the workers cannot go on, and anything else if the job cannot."""

    def close(self) -> None:
        """Afterwards each slice is done or never will be."""


def work(mdp: CascadingMDP, experiment: Experiment, seeds: Sequence[int], underway: Underway, seconds: float) -> Report:
    if isinstance(underway, dict):
        snapshot, underway = underway, Run(mdp, experiment, seeds[0])
        underway.restore(snapshot)
    outcomes, run = run_slice(mdp, experiment, seeds, underway, seconds)
    return Report(outcomes, run, run.episodes if run else 0, environment())


class Threads:
    slice_seconds = 0.25

    def __init__(self, count: int) -> None:
        self._count, self._pool = count, ThreadPoolExecutor(count)
        self._job: Job | None = None

    def slots(self) -> int:
        return self._count

    def submit(self, job: Job, seeds: Sequence[int], underway: Underway) -> Pending:
        if isinstance(underway, Run):
            mdp = underway.mdp
        else:
            if job is not self._job:  # jobs begin in order, so one model at a time is enough
                if self._job is None or job.model is not self._job.model:
                    self._mdp = job.model()
                self._job = job
                Run(self._mdp, job.experiment, seeds[0]).compile()  # here, where Ctrl-C reaches it
            mdp = self._mdp
        return self._pool.submit(work, mdp, job.experiment, seeds, underway, self.slice_seconds)

    def result(self, pending: Any) -> Report:
        return pending.result()

    def close(self) -> None:
        self._pool.shutdown()
