"""Handing out a sweep's runs in slices of time, and storing what comes back."""

import math
import queue
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fastcasc.api.runs import Run
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.jobs import Job
from fastcasc.sweeps.running.workers import PausedRun, Report, Workers
from fastcasc.sweeps.storing.store import Store

CHECKPOINT_SECONDS = 20.0
_MAX_BATCH = 2000
_RUN_OVERHEAD = 2e-4  # seconds, to set a run up


class Slice(NamedTuple):
    job: Job
    seeds: Sequence[int]
    saved_at: float  # when the first seed's run began, or last had a checkpoint
    share: float = 0.0  # the fraction of that run that is done


class Schedule:
    """Jobs begin in order, and a run that has begun keeps its slot until it ends."""

    def __init__(self, missing: Mapping[Job, list[int]], store: Store, workers: Workers) -> None:
        self.store = store
        self.workers = workers
        self.todo = {job: self._checkpointed_first(job, seeds) for job, seeds in missing.items()}
        self.waiting = deque(job for job, seeds in self.todo.items() if seeds)
        self.total = self.left = sum(map(len, self.todo.values()))
        self.run_seconds: dict[Job, float] = {}
        # This is the guess for a new job. A low guess is harmless, as a slice hands back the seeds that do not fit.
        self.latest_run_seconds = math.inf
        self.failed_runs = Counter[Job]()
        self.first_failure: dict[Job, tuple[int, str]] = {}  # of the lowest seed
        self.busy: dict[Any, Slice] = {}
        self.completed: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def _checkpointed_first(self, job: Job, seeds: list[int]) -> deque[int]:
        return deque(sorted(seeds, key=lambda seed: not self._can_resume(job, seed)))

    def _can_resume(self, job: Job, seed: int) -> bool:
        return self.store.has_checkpoint(job.key_of(seed), seed)

    def run(self, show: Callable[[float], None]) -> None:
        try:
            while self._fill():
                self.store.flush_if_due()
                with suppress(queue.Empty):
                    self._collect(self.completed.get(timeout=0.2))
                show(self.total - self.left + sum(part.share for part in self.busy.values()))
        finally:
            self._shut_down()

    def _fill(self) -> bool:
        """Give every free slot a slice; return whether any is busy."""
        slots = self.workers.slots()
        while self.waiting and len(self.busy) < slots:
            job = self.waiting[0]
            todo = self.todo[job]
            if not todo:
                self.waiting.popleft()
            elif self._can_resume(job, todo[0]):
                self._resume(job, todo.popleft())
            else:
                count = self._batch_size(job)
                self._submit(Slice(job, [todo.popleft() for _ in range(count)], time.monotonic()), None)
        return bool(self.busy)

    def _batch_size(self, job: Job) -> int:
        if job.run_keys:
            return 1
        fit = self.workers.slice_seconds / 2 / self.run_seconds.get(job, self.latest_run_seconds)
        return max(1, min(int(fit), _MAX_BATCH, len(self.todo[job]), self.left // (2 * self.workers.threads)))

    def _resume(self, job: Job, seed: int) -> None:
        try:
            snapshot = self.store.load_checkpoint(job.key_of(seed), seed)
        except ValueError as error:
            self._fail_run(job, seed, str(error))
            return
        if snapshot is None:
            self._restart(job, seed, "another version of fastcasc wrote its checkpoint")
        self._submit(Slice(job, [seed], time.monotonic()), snapshot)

    def _restart(self, job: Job, seed: int, cause: str) -> None:
        warnings.warn(f"seed {seed} of {type(job.experiment.learner).__name__} starts again: {cause}", stacklevel=2)
        self.store.drop_checkpoint(job.key_of(seed), seed)

    def _submit(self, part: Slice, paused: PausedRun) -> None:
        try:
            future = self.workers.submit(part.job, part.seeds, paused)
        except FAILURES as error:
            self._fail_job(part, error)
        else:
            self.busy[future] = part
            future.add_done_callback(self.completed.put)

    def _fail_job(self, part: Slice, error: BaseException) -> None:
        if isinstance(error, ConnectionError):
            raise error
        part.job.error = error_text(error)
        self.left -= len(part.seeds) + len(self.todo[part.job])
        self.todo[part.job].clear()

    def _fail_run(self, job: Job, seed: int, error: str) -> None:
        self.left -= 1
        self.failed_runs[job] += 1
        if job not in self.first_failure or seed < self.first_failure[job][0]:
            self.first_failure[job] = seed, error
        seed, error = self.first_failure[job]
        others = self.failed_runs[job] - 1
        job.error = f"seed {seed}{f' (and {others:,} more)' if others else ''}: {error}"

    def _collect(self, future: Any) -> None:
        part = self.busy.pop(future)
        try:
            report = self.workers.result(future)
        except FAILURES as error:
            self._fail_job(part, error)
            return
        job = part.job
        ended = len(report.outcomes) + len(report.errors)
        now = time.monotonic()
        self._record(part, report)
        if report.outcomes:
            mean = sum(outcome.seconds for outcome in report.outcomes) / len(report.outcomes)
            self.run_seconds[job] = self.latest_run_seconds = mean + _RUN_OVERHEAD
        elif job not in self.run_seconds:
            self.run_seconds[job] = self.latest_run_seconds = math.inf
        if not_begun := part.seeds[ended + (report.paused is not None) :]:
            self.todo[job].extend(not_begun)
            self.waiting.appendleft(job)
        if report.paused is not None:
            saved_at = now if ended else part.saved_at
            if now - saved_at >= CHECKPOINT_SECONDS:
                self._save_checkpoint(part, report)
                saved_at = time.monotonic()
            share = report.episodes / job.experiment.episodes
            self._submit(Slice(job, [part.seeds[ended]], saved_at, share), report.paused)

    def _record(self, part: Slice, report: Report) -> None:
        self.store.add(part.job.key_of(part.seeds[0]), report.outcomes, report.environment)
        self.left -= len(report.outcomes)
        for seed, error in report.errors.items():
            self._fail_run(part.job, seed, error)
        if report.restart_cause:
            self._restart(part.job, part.seeds[0], report.restart_cause)

    def _save_checkpoint(self, part: Slice, report: Report) -> None:
        if report.paused is not None and part.job.experiment.can_checkpoint:
            snapshot = report.paused.snapshot() if isinstance(report.paused, Run) else report.paused
            seed = part.seeds[len(report.outcomes) + len(report.errors)]
            self.store.save_checkpoint(part.job.key_of(seed), seed, snapshot)

    def _shut_down(self) -> None:
        """However the sweep ends, keep what the last slices did: finished runs first."""
        try:
            closed = self.workers.close()
            reports = [(part, closed[future]) for future, part in self.busy.items() if future in closed]
            for part, report in reports:
                self._record(part, report)
        finally:
            self.store.flush()
        for part, report in reports:
            self._save_checkpoint(part, report)
