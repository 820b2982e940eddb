"""Handing out a sweep's runs in slices of time, and storing what comes back."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fastcasc.api.runs import Run
from fastcasc.sweeps.grid import Job
from fastcasc.sweeps.store import Store
from fastcasc.sweeps.workers import Report, Underway, Workers

CHECKPOINT_SECONDS = 20.0
_MAX_BATCH = 2000
_RUN_OVERHEAD = 2e-4  # seconds, to set a run up


class Slice(NamedTuple):
    job: Job
    seeds: Sequence[int]
    saved_at: float  # when the first seed's run began, or last had a checkpoint
    share: float = 0.0  # of that run that is done


class Schedule:
    """Jobs begin in order, and a run that has begun keeps its slot until it ends."""

    def __init__(self, jobs: Sequence[Job], store: Store, workers: Workers) -> None:
        self.store, self.workers = store, workers
        self.todo = {job: self._missing(job) for job in jobs if job.error is None}
        self.waiting = deque(job for job, seeds in self.todo.items() if seeds)
        self.total = self.left = sum(map(len, self.todo.values()))
        self.run_seconds: dict[Job, float] = {}
        self.busy: dict[Any, Slice] = {}
        self.landed: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def _missing(self, job: Job) -> deque[int]:
        """Those with a checkpoint first."""
        finished = self.store.finished.get(job.key, ())
        seeds = [seed for seed in job.seeds if seed not in finished]
        return deque(sorted(seeds, key=lambda seed: not self.store.has_checkpoint(job.key, seed)))

    def run(self, show: Callable[[float], None]) -> None:
        try:
            while self._fill():
                self.store.flush_if_due()
                with suppress(queue.Empty):
                    self._land(self.landed.get(timeout=0.2))
                show(self.total - self.left + sum(part.share for part in self.busy.values()))
        finally:
            self._salvage()

    def _fill(self) -> bool:
        """Give every free slot a slice; return whether any is busy."""
        slots = self.workers.slots()
        while self.waiting and len(self.busy) < slots:
            job, todo = self.waiting[0], self.todo[self.waiting[0]]
            if not todo:
                self.waiting.popleft()
            elif self.store.has_checkpoint(job.key, todo[0]):
                seed = todo.popleft()
                try:
                    snapshot = self.store.load_checkpoint(job.key, seed)
                except ValueError as error:
                    job.error, self.left = str(error), self.left - 1
                else:
                    self._submit(Slice(job, [seed], time.monotonic()), snapshot)
            else:
                fit = self.workers.slice_seconds / 2 / self.run_seconds.get(job, math.inf)
                count = max(1, min(int(fit), _MAX_BATCH, len(todo), self.left // slots))
                self._submit(Slice(job, [todo.popleft() for _ in range(count)], time.monotonic()), None)
        return bool(self.busy)

    def _submit(self, part: Slice, underway: Underway) -> None:
        try:
            pending = self.workers.submit(part.job, part.seeds, underway)
        except Exception as error:
            self._fail(part, error)
        else:
            self.busy[pending] = part
            pending.add_done_callback(self.landed.put)

    def _fail(self, part: Slice, error: Exception) -> None:
        if isinstance(error, ConnectionError):
            raise error
        part.job.error = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        self.left -= len(part.seeds) + len(self.todo[part.job])
        self.todo[part.job].clear()

    def _land(self, pending: Any) -> None:
        part = self.busy.pop(pending)
        try:
            report = self.workers.result(pending)
        except Exception as error:
            self._fail(part, error)
            return
        job, ended, now = part.job, len(report.outcomes), time.monotonic()
        self.store.add(job.key, report.outcomes, report.environment)
        self.left -= ended
        if ended:
            self.run_seconds[job] = sum(outcome.seconds for outcome in report.outcomes) / ended + _RUN_OVERHEAD
        begun = ended + (report.underway is not None)
        if part.seeds[begun:]:
            self.todo[job].extend(part.seeds[begun:])
            self.waiting.appendleft(job)
        if report.underway is not None:
            saved_at = now if ended else part.saved_at
            if now - saved_at >= CHECKPOINT_SECONDS:
                self._save(part, report)
                saved_at = now
            share = report.episodes / job.experiment.episodes
            self._submit(Slice(job, [part.seeds[ended]], saved_at, share), report.underway)

    def _save(self, part: Slice, report: Report) -> None:
        if report.underway is not None:
            snapshot = report.underway.snapshot() if isinstance(report.underway, Run) else report.underway
            self.store.save_checkpoint(part.job.key, part.seeds[len(report.outcomes)], snapshot)

    def _salvage(self) -> None:
        """However the sweep ends, keep what the last slices did: finished runs first."""
        reports = []
        try:
            self.workers.close()
            for pending, part in self.busy.items():
                with suppress(Exception):
                    if pending.done():
                        reports.append((part, report := self.workers.result(pending)))
                        self.store.add(part.job.key, report.outcomes, report.environment)
        finally:
            self.store.flush()
        for part, report in reports:
            self._save(part, report)
