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
    """The base class of planners in plain Python, which give a whole policy for each episode.

    Such a learner works in `simulate`, `identify`, `Agent` and sweeps, with the same exact regret as a compiled one.

    A subclass is a frozen dataclass whose fields are its parameters; this class has none. It defines `plan`, and may
    define `start` and `observe`. All that changes in a run goes in the memory that `start` returns. Draw only from the
    `rng` that `plan` gets, or a seed's result will not repeat.

    Examples
    --------
    >>> import fastcasc as fc
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Greedy(fc.PythonLearner):
    ...     prior: float = 5.0
    ...     def plan(self, task, counts, rng):
    ...         attraction = (counts.clicks[:, :-1] + self.prior) / (counts.examined + self.prior)
    ...         return fc.best_perm(attraction, task.reward, 0.0, task.max_items)[1]
    >>> mdp = fc.instances.bandit([0.1, 0.2, 0.6])
    >>> fc.simulate(mdp, Greedy(), episodes=20, seeds=2, record=4).regret.shape
    (2, 4)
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
