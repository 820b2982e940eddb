"""A learner in a loop of the user's own."""

import threading
from typing import Any

from fastcasc.api.logs import check_counts, checked_log
from fastcasc.api.results import Plan
from fastcasc.kernels import loop
from fastcasc.kernels.cache import is_built_in
from fastcasc.learners.base import Learner, hooks_of, learner_bytes, new_learner_state
from fastcasc.model import checks
from fastcasc.model.mdp import Counts, Task


class Agent:
    """Plans from what it has observed, with the same kernel that `simulate` runs.

    episodes: how many are intended; CascadingVI's and AdaptVI's bonuses depend on it.
    counts: experience to start from.
    seed: for learners that draw.
    """

    def __init__(
        self, learner: Learner, task: Task, episodes: int = 100_000, counts: Counts | None = None, seed: int = 0
    ) -> None:
        self._hooks, name = hooks_of(learner), type(learner).__name__
        checks.instance_of("task", task, Task)
        episodes = checks.episode_count("episodes", episodes, task.horizon)
        checks.fits_in_memory(f"an Agent of {name}", learner_bytes(learner, task))
        if counts is not None:
            check_counts(counts, task)
            if self._hooks.observe is not Learner.observe and (counts.examined.any() or counts.transitions.any()):
                raise ValueError(f"counts cannot start {name}, which keeps counts of its own: pass steps to observe()")
        self.learner, self.task = learner, task
        self._learner = new_learner_state(learner, task, episodes, checks.whole("seed", seed, 0), counts)
        self._lock = threading.Lock()  # kernels release the GIL, and two at once would corrupt the counts

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def counts(self) -> Counts:
        """A copy of the counts so far."""
        with self._lock:
            return Counts(self._learner.seen.examined[:, :-1], self._learner.seen.transitions)

    def plan(self) -> Plan:
        """The plan for the next episode, complete for every step and state."""
        current = self._learner.plan
        with self._lock:
            loop.single_plan(self._hooks)(self._learner)
            plan = Plan(current.policy.copy(), **{name: getattr(current, name).copy() for name in self.learner.reports})
        if not is_built_in(self._hooks):
            name = f"{type(self.learner).__name__}'s policy"
            checks.item_lists(name, plan.policy, plan.policy.shape, self.task.n_items)
        return plan

    def observe(self, steps: Any) -> None:
        """Count steps: any part of a `rollout` array, or a table with its columns. Bad input changes nothing."""
        log = checked_log(steps, self.task)
        with self._lock:
            loop.replay(self._hooks)(self._learner, *log)
