"""Playing the start of a run again, within a limit of time."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from fastcasc.api.runs import Run
from fastcasc.sweeps.describing.errors import FAILURES
from fastcasc.sweeps.describing.jobs import Job
from fastcasc.sweeps.running.workers import advance_for, compiled
from fastcasc.sweeps.storing.traces import Trace

MOST_SHARES = 10  # the time is split among at most this many long runs, or each would show too little


class Clock:
    """Shares some seconds among replays. One that ends early leaves its time to the rest."""

    def __init__(self, seconds: float, count: int) -> None:
        self._end = time.monotonic() + seconds
        self._least = seconds / MOST_SHARES
        self._waiting = count

    @property
    def is_out(self) -> bool:
        return time.monotonic() > self._end

    def leave_out(self, seconds: float) -> None:
        self._end += seconds

    def next_deadline(self) -> float:
        now = time.monotonic()
        share = max((self._end - now) / self._waiting, self._least)
        self._waiting -= 1
        return now + share


class Replay:
    """Plays the start of a run again. An error ends the replay silently, as the run itself will report it."""

    def __init__(self, job: Job, seed: int, trace: Trace, clock: Clock) -> None:
        """Start a run with the trace's seed on the instance of `seed`, recording at the trace's episodes."""
        self._episodes = trace.episodes
        self._run: Run | None = None
        self.has_ended = True
        with suppress(*FAILURES):
            experiment = replace(job.experiment_of(seed), points=np.array(trace.episodes, np.int64))
            run = Run(job.instance(seed).model(), experiment, trace.seed)
            began = time.monotonic()
            self._run = compiled(run)
            clock.leave_out(time.monotonic() - began)
            self.has_ended = advance_for(run, 0.0)  # a first call may load or compile, and so take the whole share
        self._deadline = clock.next_deadline()
        self._slice_seconds = 0.001

    def regret_after(self, episode: int) -> float | None:
        """Play up to that episode and return the regret there, or None if the run ends or time runs out first."""
        if self._run is None:
            return None
        while self._run.episodes < episode and not self.has_ended and time.monotonic() < self._deadline:
            try:
                self.has_ended = advance_for(self._run, self._slice_seconds)
            except FAILURES:
                self.has_ended = True
            self._slice_seconds = min(2 * self._slice_seconds, 0.03)
        if self._run.episodes < episode:
            return None
        return float(self._run.curve[self._episodes.index(episode)])


@contextmanager
def replaying(job: Job, seed: int, trace: Trace, clock: Clock) -> Iterator[Replay]:
    """Yield a replay, and then restore the global random generators, which the learner may have drawn from."""
    numpy_state = np.random.get_state(legacy=False)
    python_state = random.getstate()
    try:
        yield Replay(job, seed, trace, clock)
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
