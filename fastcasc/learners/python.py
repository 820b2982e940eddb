"""Learners in plain Python, and the compiled hooks through which they share the episode loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.loop import Hooks, LearnerState
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.records import write_record
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import has_room
from fastcasc.learners.base import Learner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Counts, Task


@dataclass(frozen=True)
class PythonLearner(Learner):
    """A learner in plain Python. It goes wherever a compiled one goes, with the same exact regret.

    A subclass defines `plan`. Its dataclass fields are its parameters; all that changes in a run goes in its memory.
    """

    def start(self, task: Task, episodes: int) -> Any:
        """A run's memory: any object. By default it is the task."""
        return task

    def plan(self, memory: Any, counts: Counts, rng: np.random.Generator) -> Any:
        """The next episode's policy, (H, S, m) or (S, m), or a `Plan`. Identification needs a Plan's `loss_bound`."""
        raise NotImplementedError(f"{type(self).__name__} must define plan(self, memory, counts, rng)")

    def observe(self, memory: Any, steps: np.ndarray) -> None:
        """Sees each episode's steps (H,), with the fields of `rollout`."""


class EpisodeLog(NamedTuple):
    """The compiled side's memory: the steps that Python has yet to see."""

    records: Ints  # (H, m + 5); empty for a learner that does not observe
    length: Ints  # (1,)
    reward: Floats  # (S, N+1)


def new_episode_log(task: Task, is_read: bool) -> EpisodeLog:
    records = np.zeros((task.horizon * is_read, task.max_items + 5), np.int64)
    return EpisodeLog(records, np.zeros(1, np.int64), np.insert(task.reward, task.n_items, 0, axis=1))


@inline
def _keep_plan(log: EpisodeLog, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    """Python has filled it already."""


@inline
def _log_step(log: EpisodeLog, state: int, items: Ints, item: int, next_state: int, times: int) -> None:
    if len(log.records):
        position = len(items) - 1
        while position >= 0 and items[position] != item:
            position -= 1
        write_record(log.records[log.length[0]], state, items, position, log.reward[state, item], next_state)
        log.length[0] += 1


@inline
def _has_room(learner: LearnerState, groups: int, moves: int) -> bool:
    return learner.memory.length[0] == 0 and has_room(learner.seen.successors, groups, moves)


HOOKS = Hooks(_keep_plan, _log_step, Learner.outgrown, _has_room)
