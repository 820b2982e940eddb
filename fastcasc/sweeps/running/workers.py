"""The interface of the workers that compute a sweep, and its implementation on threads.

Work is handed out in slices. A slice runs some seeds of one job, one after another, for a limited time.
"""

import concurrent.futures
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastcasc.api.runs import Experiment, Outcome, Run, Snapshot, pause_after
from fastcasc.api.threads import in_background
from fastcasc.compiler.interrupts import leave_llvm_before_exit
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.jobs import Instance, Job
from fastcasc.sweeps.storing.manifest import environment

PAUSE_SECONDS = 0.5  # how long to wait for slices to pause, when a sweep ends early
PausedRun = Run | Snapshot | None

_SETUP_LOCK = threading.Lock()  # so that threads do not each compile one learner, or solve one model


class Report(NamedTuple):
    """What came of one slice. Its seeds finished or failed in order, and the next may have begun."""

    outcomes: list[Outcome]
    errors: dict[int, str]  # by seed
    paused: PausedRun = None
    episodes: int = 0  # how many the paused run has played
    restart_cause: str | None = None  # why the first seed's checkpoint could not be restored
    seconds: float = 0.0
    environment: dict[str, str] = {}  # noqa: RUF012


class Future(Protocol):
    def add_done_callback(self, fn: Callable[[Any], Any]) -> None: ...


class Workers(Protocol):
    slice_seconds: float
    threads: int

    def slots(self) -> int:
        """How many slices to keep submitted."""

    def submit(self, job: Job, seeds: Sequence[int], paused: PausedRun) -> Future:
        """Start a slice. Its seeds share an instance, and `paused` is the first seed's run, if that has begun."""

    def result(self, future: Any) -> Report:
        """Return a slice's report. A ConnectionError ends the sweep, and any other error fails only the job."""

    def close(self) -> dict[Any, Report]:
        """End all slices, and return what is worth keeping of those whose result was not asked for."""


def compiled(run: Run) -> Run:
    """Compile a run on another thread, so that Ctrl-C is answered meanwhile."""
    try:
        in_background(run.compile).result()
    except KeyboardInterrupt:
        leave_llvm_before_exit()
        raise
    return run


def advance_for(run: Run, seconds: float) -> bool:
    """Advance a run for `seconds`, but by at least one episode or block, and return whether it is over.

    The work is done on another thread, so that Ctrl-C is answered during a long plan.
    """
    with pause_after(seconds) as pause:
        if not seconds:
            pause[0] = 1
        try:
            return in_background(run.advance, pause).result()
        except KeyboardInterrupt:
            pause[0] = 1
            run.abandon()
            raise


class SliceRunner:
    """Computes one slice. Other threads may pause or abandon it."""

    def __init__(self, mdp: CascadingMDP, experiment: Experiment, seeds: Sequence[int], paused: PausedRun) -> None:
        self._mdp = mdp
        self._experiment = experiment
        self._seeds = seeds
        self._paused = paused
        self._report = Report([], {}, environment=environment())
        self._run: Run | None = None
        self._pause_flag = np.zeros(1, np.int64)
        self._must_pause = False

    def compute(self, seconds: float) -> Report:
        """Run the seeds in order for about `seconds`.

        An error in setting a run up is raised, and fails the job. An error during a run fails only that seed.
        """
        self._run = self._first_run()
        began = time.monotonic()
        with pause_after(seconds) as self._pause_flag:
            for seed in self._seeds:
                self._run = self._run or Run(self._mdp, self._experiment, seed)
                if self._must_pause or not self._advance(self._run):
                    break
                self._run = None
                if self._pause_flag[0]:
                    break
        episodes = self._run.episodes if self._run else 0
        return self._report._replace(paused=self._run, episodes=episodes, seconds=time.monotonic() - began)

    def _first_run(self) -> Run:
        paused = self._paused
        self._paused = None  # so that a snapshot's memory is freed
        if isinstance(paused, Run):
            return paused
        with _SETUP_LOCK:
            run = Run(self._mdp, self._experiment, self._seeds[0])
            run.compile()
        try:
            if paused is not None:
                run.restore(paused)
        except ValueError as error:
            self._report = self._report._replace(restart_cause=str(error))
            return Run(self._mdp, self._experiment, self._seeds[0])
        return run

    def _advance(self, run: Run) -> bool:
        """Advance a run until it pauses, ends or fails. Record how it ended, and return whether it is over."""
        try:
            if not run.advance(self._pause_flag):
                return False
            self._report.outcomes.append(run.outcome())
        except FAILURES as error:
            self._report.errors[run.seed] = error_text(error)
        return True

    def pause(self) -> None:
        """Ask the slice to stop after the episode or block under way."""
        self._must_pause = True
        self._pause_flag[0] = 1

    def abandon(self) -> Report:
        """Give up the run under way, and report those before it."""
        self.pause()
        leave_llvm_before_exit()
        report = self._report._replace(outcomes=list(self._report.outcomes), errors={})
        if (run := self._run) is not None:
            run.abandon()
        return report


class Threads:
    slice_seconds = 0.25

    def __init__(self, count: int) -> None:
        self.threads = count
        self._busy: dict[Any, SliceRunner] = {}
        self._latest: tuple[Instance, CascadingMDP] | None = None  # jobs begin in order, so one cached model will do

    def slots(self) -> int:
        return self.threads

    def submit(self, job: Job, seeds: Sequence[int], paused: PausedRun) -> Future:
        mdp = paused.mdp if isinstance(paused, Run) else self._model(job.instance(seeds[0]))
        runner = SliceRunner(mdp, job.experiment_of(seeds[0]), seeds, paused)
        future = in_background(runner.compute, self.slice_seconds)
        self._busy[future] = runner
        return future

    def _model(self, instance: Instance) -> CascadingMDP:
        if self._latest is None or self._latest[0] is not instance:
            self._latest = instance, instance.model()
        return self._latest[1]

    def result(self, future: Any) -> Report:
        del self._busy[future]
        return future.result()

    def close(self) -> dict[Any, Report]:
        for runner in self._busy.values():
            runner.pause()
        try:
            concurrent.futures.wait(self._busy, PAUSE_SECONDS)
        finally:
            reports = {
                future: future.result() if future.done() and not future.exception() else runner.abandon()
                for future, runner in self._busy.items()
            }
        return reports
