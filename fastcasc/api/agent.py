"""A learner in a loop of the user's own."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

import numpy as np

from fastcasc.api.learning import Learning, check_size, hooks_of
from fastcasc.api.logs import check_counts, checked_records
from fastcasc.api.planning import checked_policy
from fastcasc.api.results import Plan
from fastcasc.api.rollouts import step_type
from fastcasc.api.threads import in_background
from fastcasc.compiler.cache import is_built_in
from fastcasc.compiler.decorators import unchecked
from fastcasc.kernels import loop
from fastcasc.learners.base import Learner
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Counts, Task

_LONG_PLAN = 10**6  # steps x states x items
_RECORDS = np.zeros((2, 6), np.int64)  # an example of their type


class Agent:
    """Plans from what it has observed, with the same kernel that `simulate` runs.

    episodes: how many are intended; CascadingVI's and AdaptVI's bonuses depend on it.
    counts: experience to start from.
    seed: for learners that draw. A Generator gives one draw as the seed, and None a fresh one.
    """

    def __init__(
        self,
        learner: Learner,
        task: Task,
        episodes: int = 100_000,
        counts: Counts | None = None,
        seed: int | np.random.Generator | None = 0,
    ) -> None:
        self._is_built_in = is_built_in(hooks_of(learner))
        checks.instance_of("task", task, Task)
        episodes, size = checks.episode_count("episodes", episodes, task.horizon), check_size("an Agent", learner, task)
        if counts is not None:
            check_counts(counts, task)
        self.learner, self.task = learner, task
        self._learning = Learning(learner, task, episodes, checks.one_seed(seed), size, logs_steps=False)
        if counts is not None and (counts.examined.any() or counts.clicks.any()):
            if self._learning.observes:
                name = type(learner).__name__
                raise ValueError(f"counts cannot start {name}, which keeps counts of its own: pass steps to observe()")
            self._learning.start_from(counts)
        self._step_type, self._is_long = step_type(task.max_items), task.horizon * task.reward.size > _LONG_PLAN
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {name: value for name, value in vars(self).items() if name not in ("_lock", "_kernels")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()  # kernels release the GIL, and two at once would corrupt the counts
        self._kernels: dict[Any, Any] = {}

    def _kernel(self, kind: Callable[[loop.Hooks], Any], *example: Any) -> Any:
        if kind not in self._kernels:
            self._kernels[kind] = unchecked(kind(self._learning.hooks), self._learning.state, *example)
        return self._kernels[kind]

    @property
    def counts(self) -> Counts:
        """A copy of the counts so far."""
        with self._lock:
            return self._learning.counts()

    def plan(self) -> Plan:
        """The plan for the next episode, complete for every step and state."""
        kernel = self._kernel(loop.single_plan)
        if not self._is_long or self._learning.is_python:
            return self._plan(kernel)
        future = in_background(self._plan, kernel)  # after Ctrl-C it ends there, and so leaves the agent whole
        while not wait([future], 0.1).done:
            pass
        return future.result()

    def _plan(self, kernel: Callable[[loop.LearnerState], None]) -> Plan:
        learning, bounds = self._learning, {}
        with self._lock:
            if learning.is_python:
                learning.plan_in_python(self._episode())
            kernel(learning.state)
            policy = learning.state.plan.policy.copy()
            for name in learning.reported:
                bounds[name] = getattr(learning.state.plan, name).copy()
        if not self._is_built_in:
            checked_policy(f"{type(self.learner).__name__}'s policy", policy, self.task)
        return Plan(policy, **bounds)

    def _episode(self) -> int:
        return int(self._learning.state.seen.visits.sum()) // self.task.horizon + 1

    def observe(self, steps: Any) -> None:
        """Count steps: any part of a `rollout` array, or a table with its columns. Bad input changes nothing."""
        is_plain = type(steps) is np.ndarray and steps.dtype == self._step_type and not self._learning.is_python
        if not (is_plain and self._count(steps.ravel().view(np.int64).reshape(-1, self.task.max_items + 5))):
            records = checked_records(steps, self.task)
            if self._learning.is_python and self._learning.observes:
                self._count_in_python(records)
            else:
                self._count(records.reshape(-1, records.shape[-1]))

    def _count(self, records: Ints) -> bool:
        """False if the kernel finds a fault, which Python then explains."""
        kernel, done = self._kernel(loop.replay, _RECORDS, 0), 0
        with self._lock:
            while 0 <= (done := kernel(self._learning.state, records, done)) < len(records):
                self._learning.make_room()
        return done >= 0

    def _count_in_python(self, records: Ints) -> None:
        """Whole episodes, as `rollout` gives them, are observed one by one; anything else at once."""
        *shape, width = records.shape
        length = self.task.horizon if len(shape) > 1 and shape[-1] == self.task.horizon else max(math.prod(shape), 1)
        with self._lock:
            for part in records.reshape(-1, length, width):
                episode = self._episode()
                self._count(part)
                self._learning.observe_in_python(episode, part)
