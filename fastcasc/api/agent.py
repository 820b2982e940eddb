"""A learner in a loop of the user's own."""

import copy
import threading
import warnings
from concurrent.futures import wait
from typing import Any

import numpy as np

from fastcasc.api.estimates import check_counts
from fastcasc.api.learning import PlanLearning, StepLearning, kind_of
from fastcasc.api.logs import checked_records
from fastcasc.api.plain_logs import plain_records
from fastcasc.api.results import Plan
from fastcasc.api.threads import in_background
from fastcasc.kernels import loop
from fastcasc.learners.base import Learner
from fastcasc.learners.storing import old_agents
from fastcasc.learners.storing.arrays import MisfitError
from fastcasc.learners.storing.copying import copied, has_views
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_EPISODES = 100_000
_LONG_PLAN = 10**6  # steps x states x items
_VERSION = 2  # of a pickled Agent's state. Raise it when a stored array changes its meaning.
_MEMBERS = {"learner", "task", "_episodes", "_learning", "_policy", "_unplanned", "_lock"}


class Agent:
    """Chooses lists from what it has observed, with the same kernels that `simulate` runs.

    episodes: how many are intended; the bonuses of CascadingVI, GreedyVI and AdaptVI depend on it.
    counts: experience to start from.
    seed: for learners that draw. A Generator gives one draw as the seed, and None a fresh one.
    """

    def __init__(
        self,
        learner: Learner,
        task: Task,
        episodes: int = _EPISODES,
        counts: Counts | None = None,
        seed: int | np.random.Generator | None = 0,
    ) -> None:
        kind = kind_of(learner)
        checks.instance_of("task", task, Task)
        episodes = checks.episode_count("episodes", episodes, task.horizon)
        size = kind.check_size("an Agent", learner, task)
        if counts is not None:
            check_counts(counts, task)
        self.learner = learner
        self.task = task
        self._episodes: int | None = episodes  # old pickles do not say
        self._learning: Any = kind(learner, task, episodes, checks.one_seed(seed), size)
        if counts is not None and (len(counts.examinations) or len(counts.moves)):
            if self._learning.needs_steps:
                name = type(learner).__name__
                raise ValueError(f"counts cannot start {name}, which keeps counts of its own: pass steps to observe()")
            self._learning.start_from(counts)
        self._policy: Ints | None = None  # the plan in force
        self._unplanned = 0  # the steps observed since it was made
        self._lock = threading.RLock()  # kernels release the GIL, and two at once would corrupt the counts

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            if self._learning.is_python and has_views(self._learning.memory, self._learning.constants()):
                cause = "arrays in its memory are views of each other, and a pickle makes each a copy of its own"
                warnings.warn(f"a pickled {self._learning.name} may go on otherwise: {cause}", stacklevel=2)
            return self._state()

    def __copy__(self) -> "Agent":
        """What it has learned is copied too: two Agents cannot share that."""
        return self._twin(dict, {})

    def __deepcopy__(self, memo: dict[int, Any]) -> "Agent":
        return self._twin(lambda attributes: copy.deepcopy(attributes, memo), memo)

    def _twin(self, copy_attributes: Any, memo: dict[int, Any]) -> "Agent":
        twin = memo[id(self)] = object.__new__(type(self))
        with self._lock:
            state = self._state()
            if self._learning.is_python:
                state["learning"] = copied(state["learning"], self._learning.constants())
        twin.__setstate__(state | {"attributes": copy_attributes(state["attributes"])})
        return twin

    def _state(self) -> dict[str, Any]:
        """What was seen, and what that does not determine: see docs/store.md."""
        with self._lock:
            return {
                "version": _VERSION,
                "learner": self.learner,
                "task": self.task,
                "episodes": self._episodes,
                "learning": self._learning.stored(),
                "policy": self._policy,
                "unplanned": self._unplanned,
                "attributes": {name: value for name, value in vars(self).items() if name not in _MEMBERS},
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = old_agents.upgraded(state)
        if state["version"] > _VERSION:
            versions = f"has version {state['version']}, and this fastcasc reads up to {_VERSION}"
            raise ValueError(f"this pickled Agent {versions}: upgrade fastcasc")
        vars(self).update(state["attributes"])
        learner = self.learner = state["learner"]
        task = self.task = state["task"]
        episodes = self._episodes = state["episodes"]
        kind = kind_of(learner)
        size = kind.check_size("an Agent", learner, task)
        self._learning = kind(learner, task, episodes or _EPISODES, 0, size, is_new=False)
        try:
            self._learning.restore(state["learning"], any_shape=episodes is None)
        except MisfitError as part:
            raise ValueError(
                f"this pickled Agent does not fit {type(learner).__name__} as it is now: see its {part}. Load it with "
                "the code that pickled it, or give a new Agent its counts or its steps"
            ) from None
        self._policy = state["policy"]
        self._unplanned = state["unplanned"]
        self._lock = threading.RLock()

    @property
    def counts(self) -> Counts:
        """A copy of the counts so far."""
        with self._lock:
            return self._learning.counts()

    def choose(self, step: int, state: int) -> Ints:
        """The list to show now: (m,), padded with -1.

        As in `simulate`, a step learner is asked, and any other follows one plan through an episode.
        """
        step = checks.whole("step", step, 0, self.task.horizon - 1)
        state = checks.whole("state", state, 0, self.task.n_states - 1)
        if isinstance(self._learning, StepLearning):
            with self._lock:
                return self._learning.choose(step, state)
        policy = self._policy
        if policy is None or self._unplanned >= (self.task.horizon if step else 1):
            policy = self.plan().policy
        return policy[step, state].copy()

    def plan(self) -> Plan:
        """The plan for the next episode, complete for every step and state. Of a step learner, a copy is asked."""
        is_long = self.task.horizon * self.task.n_states * self.task.n_items > _LONG_PLAN
        if not (is_long and isinstance(self._learning, PlanLearning)) or self._learning.is_python:
            return self._plan()
        self._learning.kernel(loop.single_plan)  # compile here, where Ctrl-C can stop it
        future = in_background(self._plan)  # after Ctrl-C it ends there, and so leaves the agent whole
        while not wait([future], 0.1).done:
            pass
        return future.result()

    def _plan(self) -> Plan:
        with self._lock:
            plan = self._learning.plan()
            self._policy = plan.policy.copy()
            self._unplanned = 0
        return plan

    def observe(self, steps: Any) -> None:
        """Count any part of a `rollout` array, a table with its columns, or an `info`. Bad input changes nothing."""
        records = plain_records(steps, self.task.max_items)
        # The kernel checks plain records, and Python explains a fault. A learner in Python must not see half of them.
        is_quick = records is not None and (len(records) == 1 or not self._learning.is_python)
        with self._lock:
            if records is None or not is_quick or not self._learning.observe(records):
                self._learning.observe(records := checked_records(steps, self.task))
            self._unplanned += records.size // records.shape[-1]
