"""One run as a set of arrays that can pause, be stored and go on, and the slices of time it advances in."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastcasc.api.learning import Learning, check_size, hooks_of
from fastcasc.api.planning import checked_policy, optimum_of, sampler_of
from fastcasc.compiler.cache import is_built_in
from fastcasc.compiler.decorators import unchecked
from fastcasc.compiler.tuples import parts_of
from fastcasc.kernels import loop
from fastcasc.kernels.play import new_users
from fastcasc.kernels.policy_loss import loss_bytes, new_policy_loss
from fastcasc.kernels.sampling import generator
from fastcasc.learners import Learner, PythonLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP, Task

Snapshot = dict[str, np.ndarray]
ROUNDS_PER_CALL = 2**62  # the pause flag ends a call, not this; results depend on neither


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that defines a run, apart from the model and the seed. Its values are checked already."""

    learner: Learner
    episodes: int  # for identification, the most allowed
    replan_growth: float = 0.0
    epsilon: float | None = None  # None for regret
    points: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the episodes to record

    @property
    def can_checkpoint(self) -> bool:
        """Whether all of a run is in arrays, so that `Run.snapshot` holds it."""
        return not isinstance(self.learner, PythonLearner)

    def check_objective(self) -> None:
        hooks_of(self.learner)
        if self.epsilon is not None and self.can_checkpoint and "loss_bound" not in self.learner.reports:
            name = type(self.learner).__name__
            raise ValueError(f"learner {name} cannot certify a policy; CascadingBPI, AdaptBPI and IntervalVI can")

    def check_size(self, task: Task) -> int:
        """Return about how many bytes a run takes at its start, unless that is too many."""
        return check_size("a run", self.learner, task, loss_bytes(task) + 8 * len(self.points))


class Outcome(NamedTuple):
    seed: int
    episodes: int
    regret: float
    stopped: bool
    gap: float  # the true loss of the last policy
    seconds: float
    curve: Floats
    policy: Ints


class Run:
    def __init__(self, mdp: CascadingMDP, experiment: Experiment, seed: int) -> None:
        self.mdp, self.experiment, self.seed = mdp, experiment, seed
        task, learner, size = mdp.task, experiment.learner, experiment.check_size(mdp.task)
        self._optimum, self._model = optimum, model = optimum_of(mdp), sampler_of(mdp)
        self.learning = learning = Learning(learner, task, experiment.episodes, seed, size)
        self._loop = loop.episode_loop(learning.hooks, experiment.replan_growth > 0)
        n_reachable, restricted = optimum.reachable.sum(axis=1), 1 if learning.layout.all_states else mdp.horizon
        learning.state.plan.wanted[:], learning.state.plan.n_wanted[:restricted] = (
            optimum.wanted,
            n_reachable[:restricted],
        )
        status = np.zeros(1, loop.STATUS)
        status["limit"], status["growth"] = experiment.episodes, experiment.replan_growth
        status["epsilon"] = -np.inf if experiment.epsilon is None else experiment.epsilon
        evaluation = new_policy_loss(task, model, optimum.values, optimum.weight, optimum.reachable)
        users = new_users(model, generator(seed), is_watched=learning.is_python and learning.observes)
        self._simulator = loop.SimulatorState(
            status, evaluation, users, experiment.points, np.zeros(len(experiment.points))
        )
        self._seconds, self._is_compiled = np.zeros(1), False

    @property
    def episodes(self) -> int:
        return int(self._simulator.status["episodes"][0])

    @property
    def seconds(self) -> float:
        return float(self._seconds[0])

    def compile(self) -> None:
        """Compile now, so that it is not timed."""
        if self._is_compiled:
            return
        arguments = self._model, self._simulator, self.learning.state, 0, np.zeros(1, np.int64)
        if not is_built_in(self.learning.hooks):
            self.snapshot()  # it refuses a memory that could not be stored
        if self.learning.is_python:  # it is called for every episode
            self._loop = unchecked(self._loop, *arguments)
            checked_policy("policy", self._optimum.policy, self.mdp.task)
        self._loop(*arguments)
        self._is_compiled = True

    def advance(self, pause: Ints) -> bool:
        """Go on until `pause` is set; return whether the run is over."""
        self.compile()
        began, learning = time.perf_counter(), self.learning
        while True:
            if learning.is_python:
                status = self._python_round(pause)
            else:
                status = self._loop(self._model, self._simulator, learning.state, ROUNDS_PER_CALL, pause)
            if status == loop.NEEDS_ROOM:
                learning.make_room()
            if status in (loop.FINISHED, loop.INVALID_POLICY) or pause[0]:
                break
        self._seconds += time.perf_counter() - began
        if status == loop.INVALID_POLICY:
            self._check(np.where(self._optimum.reachable[..., None], learning.state.plan.policy, self._optimum.policy))
        return status == loop.FINISHED

    def _python_round(self, pause: Ints) -> int:
        """The loop returns after each round, and after each episode that the learner is to observe."""
        learning, (episodes, limit, block, *_) = self.learning, self._simulator.status.item(0)
        if block == 0 and episodes < limit:
            learning.plan_in_python(episodes + 1)
            if self.experiment.epsilon is not None and "loss_bound" not in learning.reported:
                name = type(learning.learner).__name__
                raise ValueError(
                    f"learner {name} cannot certify a policy: in episode {episodes + 1:,} its plan has no loss_bound"
                )
        done = int(self._simulator.users.done[0])
        status, log = self._loop(self._model, self._simulator, learning.state, 1, pause), learning.state.memory
        if log.length[0]:
            log.length[0] = 0
            learning.observe_in_python(episodes + done + 1, log.records)
            if status == loop.NEEDS_ROOM:  # the log was full; if the counts are too, the next call says so
                return loop.PAUSED
        return status

    def abandon(self) -> None:
        """From any thread: cut short the plan under way. The run is then good for nothing."""
        self.learning.state.plan.n_wanted[:] = 0

    def _check(self, policy: Ints) -> None:
        name = f"after {self.episodes:,} episodes, {type(self.experiment.learner).__name__}'s policy"
        checks.item_lists(name, policy, policy.shape, self.mdp.n_items)

    def outcome(self) -> Outcome:
        status, played = self._simulator.status[0], self._simulator.evaluation.played
        policy = np.where(self._optimum.reachable[..., None], played, self.learning.state.plan.policy)
        if not is_built_in(self.learning.hooks):
            self._check(policy)
        figures = float(status["regret"]), self.episodes < self.experiment.episodes, float(status["loss"])
        return Outcome(self.seed, self.episodes, *figures, self.seconds, self._simulator.curve, policy)

    def snapshot(self) -> Snapshot:
        """Every array that changes during the run; not copies."""
        evaluation = self._simulator.evaluation._replace(best=0, weight=0, is_reachable=0)  # type: ignore[arg-type]
        simulator = self._simulator._replace(evaluation=evaluation, points=0)  # type: ignore[arg-type]
        arrays = {"seconds": self._seconds}
        for name, part in (*parts_of("simulator", simulator), *parts_of("learner", self.learning.state)):
            if isinstance(part, np.ndarray) and not part.dtype.hasobject:
                arrays |= {name: part} if part.flags.writeable else {}
            elif not isinstance(part, tuple | int | float | np.number | np.bool_ | None):
                kind, name = type(part).__name__, name.removeprefix("learner.")
                raise TypeError(f"{name} must be an array, a number or a tuple of those, not {kind}")
        return arrays

    def restore(self, snapshot: Snapshot) -> None:
        pools = [name for name in self.snapshot() if name.endswith("successors.next_state")]
        self.learning.make_room({name.removesuffix(".next_state"): len(snapshot.get(name, ())) for name in pools})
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
