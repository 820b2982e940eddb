"""Planning learners in plain Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.loop import Hooks
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.base import Learner, have_room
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
        """See an episode's steps (H,), with the fields of `rollout`. An episode from a log can be shorter."""


@inline
def _keep_plan(memory: Any, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    """Do nothing, since the learner's Python `plan` has already filled the plan."""


HOOKS = Hooks(_keep_plan, Learner.observe, Learner.outgrown, have_room)
