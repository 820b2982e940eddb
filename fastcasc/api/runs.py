"""One run as a set of arrays that can pause, be stored and go on, and the slices of time it advances in."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastcasc.api.planning import optimum_of, true_model_of
from fastcasc.kernels import loop
from fastcasc.kernels.cache import is_built_in
from fastcasc.kernels.policy_loss import new_policy_loss
from fastcasc.kernels.sampling import generator
from fastcasc.learners.base import Learner, arrays_in, hooks_of, learner_bytes, new_learner_state
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP, Task

Snapshot = dict[str, np.ndarray]
ROUNDS_PER_CALL = 2**62  # the alarm ends a call, not this; results depend on neither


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
        return True

    def check_objective(self) -> None:
        hooks_of(self.learner)
        if self.epsilon is not None and "loss_bound" not in self.learner.reports:
            name = type(self.learner).__name__
            raise ValueError(f"learner {name} cannot certify a policy; CascadingBPI, AdaptBPI and IntervalVI can")

    def check_size(self, task: Task) -> int:
        """Return about how many bytes a run takes, unless that is too many."""
        evaluation = 8 * task.horizon * task.n_states * (task.n_states + task.max_items + 2)
        needed = learner_bytes(self.learner, task) + evaluation + 8 * len(self.points)
        sizes = f"{task.n_states:,} states, {task.n_items:,} items and horizon {task.horizon:,}"
        checks.fits_in_memory(f"a run of {type(self.learner).__name__} on {sizes}", needed)
        return needed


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
        self._hooks, self._optimum = hooks_of(experiment.learner), optimum_of(mdp)
        self._loop = loop.episode_loop(self._hooks, experiment.replan_growth > 0)
        n_reachable = self._optimum.reachable.sum(axis=1)
        self._evaluation = new_policy_loss(mdp.task, self._optimum.values, self._optimum.weight, n_reachable)
        self._learner = new_learner_state(experiment.learner, mdp.task, experiment.episodes, seed)
        self._learner.plan.wanted[:] = self._optimum.wanted
        restricted = 1 if experiment.learner.plans_all_states else mdp.horizon
        self._learner.plan.n_wanted[:restricted] = n_reachable[:restricted]
        status, users_at = np.zeros(1, loop.STATUS), np.zeros((3, mdp.n_states), np.int64)
        status["limit"], status["growth"] = experiment.episodes, experiment.replan_growth
        status["epsilon"] = -np.inf if experiment.epsilon is None else experiment.epsilon
        self._simulator = loop.SimulatorState(status, generator(seed), np.zeros(len(experiment.points)), users_at)
        self._seconds = np.zeros(1)

    @property
    def episodes(self) -> int:
        return int(self._simulator.status["episodes"][0])

    @property
    def seconds(self) -> float:
        return float(self._seconds[0])

    def compile(self) -> None:
        """Compile now, so that it is not timed and happens on the caller's thread."""
        if not (getattr(self._loop, "signatures", None) and is_built_in(self._hooks)):
            self.snapshot()  # it refuses a memory that could not be stored
            self._call(0, np.zeros(1, np.int64))

    def advance(self, alarm: Ints) -> bool:
        """Go on until the alarm; return whether the run is over."""
        self.compile()
        began = time.perf_counter()
        while (status := self._call(ROUNDS_PER_CALL, alarm)) == loop.PAUSED and not alarm[0]:
            pass
        self._seconds += time.perf_counter() - began
        if status == loop.INVALID_POLICY:
            self._check(np.where(self._optimum.reachable[..., None], self._learner.plan.policy, self._optimum.policy))
        return status == loop.FINISHED

    def abandon(self) -> None:
        """From any thread: cut short the plan under way. The run is then good for nothing."""
        self._learner.plan.n_wanted[:] = 0

    def _call(self, rounds: int, alarm: Ints) -> int:
        model, points = true_model_of(self.mdp), self.experiment.points
        return self._loop(model, self._evaluation, self._simulator, self._learner, points, rounds, alarm)

    def _check(self, policy: Ints) -> None:
        name = f"after {self.episodes:,} episodes, {type(self.experiment.learner).__name__}'s policy"
        checks.item_lists(name, policy, policy.shape, self.mdp.n_items)

    def outcome(self) -> Outcome:
        status = self._simulator.status[0]
        policy = np.where(self._optimum.reachable[..., None], self._evaluation.played, self._learner.plan.policy)
        if not is_built_in(self._hooks):
            self._check(policy)
        figures = float(status["regret"]), self.episodes < self.experiment.episodes, float(status["loss"])
        return Outcome(self.seed, self.episodes, *figures, self.seconds, self._simulator.curve, policy)

    def snapshot(self) -> Snapshot:
        """Every array that changes during the run; not copies."""
        evaluation = self._evaluation._replace(best=0, weight=0)  # type: ignore[arg-type]
        parts = {
            "evaluation": evaluation,
            "simulator": self._simulator,
            "seconds": self._seconds,
            **self._learner._asdict(),
        }
        return {key: array for name, part in parts.items() for key, array in arrays_in(name, part).items()}

    def restore(self, snapshot: Snapshot) -> None:
        for name, array in self.snapshot().items():
            stored = snapshot.get(name)
            if stored is None or (stored.shape, stored.dtype) != (array.shape, array.dtype):
                raise ValueError(f"the checkpoint of seed {self.seed} does not fit this run: see its {name}")
            array[...] = stored


@contextmanager
def alarm_after(seconds: float) -> Iterator[Ints]:
    """A flag that a timer sets. The loop reads it after every episode, however much an episode costs."""
    alarm = np.zeros(1, np.int64)
    timer = threading.Timer(seconds, alarm.fill, [1])
    timer.daemon = True
    timer.start()
    try:
        yield alarm
    finally:
        timer.cancel()


def run_slice(
    mdp: CascadingMDP, experiment: Experiment, seeds: Sequence[int], run: Run | None, seconds: float
) -> tuple[list[Outcome], Run | None]:
    """Work through `seeds` for about so long; `run` is the first one's, if under way.

    Returns the runs that ended, in order, and the one after them if it has begun.
    """
    outcomes: list[Outcome] = []
    with alarm_after(seconds) as alarm:
        for seed in seeds:
            run = run or Run(mdp, experiment, seed)
            if not run.advance(alarm):
                break
            outcomes.append(run.outcome())
            run = None
            if alarm[0]:
                break
    return outcomes, run
