"""One run, kept in arrays so that it can be paused, stored and resumed, and the timer that pauses it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fastcasc.api.experiment import Experiment
from fastcasc.api.learning import StepLearning, kind_of
from fastcasc.api.logs import checked_records
from fastcasc.api.rounds import PlanRounds, StepRounds
from fastcasc.compiler.target import is_built_in
from fastcasc.compiler.tuples import parts_of
from fastcasc.kernels import loop
from fastcasc.kernels.records import Steps, as_steps
from fastcasc.kernels.sampling import generator
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.mdp import CascadingMDP

Snapshot = dict[str, np.ndarray]


class Outcome(NamedTuple):
    seed: int
    episodes: int
    regret: float
    stopped: bool
    gap: float  # the true loss of the last policy; NaN for a step learner
    seconds: float
    curve: Floats
    policy: Ints


class Run:
    """One learner on one model with one seed. The learner may see the items shuffled; results use the model's order."""

    def __init__(self, mdp: CascadingMDP, experiment: Experiment, seed: int) -> None:
        self.mdp = mdp
        self.experiment = experiment
        self.seed = seed
        size = experiment.check_size(mdp.task)
        experiment.check_model(mdp)
        self._order = experiment.item_order(mdp.n_items, seed)
        task = mdp.task.with_items(self._order[:-1]) if experiment.shuffle_items else mdp.task
        kind = kind_of(experiment.learner)
        self.learning: Any = kind(experiment.learner, task, experiment.episodes, seed, size, experiment.keep_counts)
        self._chooses = isinstance(self.learning, StepLearning)
        rounds: Any = StepRounds if self._chooses else PlanRounds
        self._rounds = rounds(mdp, experiment, self.learning, self._order, generator(seed))
        self._seconds = np.zeros(1)
        self._is_compiled = False
        if experiment.history is not None:
            self._observe_history(experiment.history)

    def _observe_history(self, history: Steps) -> None:
        records = checked_records(history, self.mdp.task)
        steps = as_steps(records, self.mdp.max_items)
        number = np.append(np.argsort(self._order[:-1]), -1)  # the learner's number for each model item
        steps["items"] = number[steps["items"]]
        steps["item"] = number[steps["item"]]
        self.learning.history_steps = steps.size
        self.learning.observe(records)

    @property
    def episodes(self) -> int:
        return int(self._rounds.status["episodes"][0])

    @property
    def seconds(self) -> float:
        """The time spent in episodes, without compiling or asking a step learner for its policy afterwards."""
        return float(self._seconds[0])

    @property
    def curve(self) -> Floats:
        """The regret at the experiment's points, as far as the run has come."""
        return self._rounds.simulator.curve

    def compile(self) -> None:
        """Compile now, so that it is not timed."""
        if not self._is_compiled:
            if not is_built_in(self.learning.hooks):
                self.snapshot()  # it refuses a memory that could not be stored
            self._rounds.compile()
            self._is_compiled = True

    def advance(self, pause: Ints) -> bool:
        """Go on until `pause` is set; return whether the run is over."""
        self.compile()
        began = ended = time.perf_counter()
        while True:
            status = self._rounds.play(pause)
            if status == loop.NEEDS_ROOM:
                self.learning.make_room()
            if not (self._chooses and self.learning.is_over):
                ended = time.perf_counter()
            if status == loop.FINISHED or pause[0]:
                self._seconds += ended - began
                return status == loop.FINISHED

    def abandon(self) -> None:
        """Cut short the plan under way, from any thread. The run cannot be used afterwards."""
        self._rounds.abandon()

    def outcome(self) -> Outcome:
        policy, loss = self._rounds.last_policy()
        return Outcome(
            seed=self.seed,
            episodes=self.episodes,
            regret=float(self._rounds.status["regret"][0]),
            stopped=self.episodes < self.experiment.episodes,
            gap=loss,
            seconds=self.seconds,
            curve=self.curve,
            policy=np.append(self._order[:-1], -1)[policy],
        )

    def counts(self) -> Counts:
        counts = self.learning.counts()
        return counts.with_items(np.argsort(self._order[:-1])) if self.experiment.shuffle_items else counts

    def snapshot(self) -> Snapshot:
        """Return every array that changes during the run, by name and without copying."""
        arrays = {"seconds": self._seconds}
        for name, part in (*parts_of("simulator", self._rounds.changing()), *parts_of("learner", self.learning.state)):
            if isinstance(part, np.ndarray) and not part.dtype.hasobject:
                arrays |= {name: part} if part.flags.writeable else {}
            elif not isinstance(part, tuple | int | float | np.number | np.bool_ | None):
                cause = f"must be an array, a number or a tuple of those, not {type(part).__name__}"
                raise TypeError(f"{name.removeprefix('learner.')} {cause}")
        return arrays

    def restore(self, snapshot: Snapshot) -> None:
        self.learning.make_room(snapshot)
        for name, array in self.snapshot().items():
            stored = snapshot.get(name)
            if stored is None or (stored.shape, stored.dtype) != (array.shape, array.dtype):
                raise ValueError(f"the checkpoint of seed {self.seed} does not fit this run: see its {name}")
            array[...] = stored


@contextmanager
def pause_after(seconds: float) -> Iterator[Ints]:
    """A flag that a timer sets. The loop reads it after every episode, however much an episode costs."""
    pause = np.zeros(1, np.int64)
    timer = threading.Timer(seconds, pause.fill, [1])
    timer.daemon = True
    timer.start()
    try:
        yield pause
    finally:
        timer.cancel()
