"""A learner in a loop of the user's own."""

from concurrent.futures import wait
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api import requests
from fastcasc.api.agent_state import _EPISODES, _MEMBERS, _VERSION, AgentState  # noqa: F401
from fastcasc.api.estimates import check_counts
from fastcasc.api.learning import PlanLearning, StepLearning, kind_of
from fastcasc.api.logs import checked_records
from fastcasc.api.plain_logs import WHOLE, plain_records
from fastcasc.api.results import Plan
from fastcasc.api.threads import in_background
from fastcasc.kernels import loop
from fastcasc.learners.base import Learner
from fastcasc.learners.kinds import as_run
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_LONG_PLAN = 10**6  # above this many steps x states x items, a plan is made on a background thread


class Agent(AgentState):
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
        running = as_run(learner)
        kind = kind_of(running)
        checks.instance_of("task", task, Task)
        episodes = checks.episode_count("episodes", episodes, task.horizon)
        size = kind.check_size("an Agent", running, task)
        if counts is not None:
            check_counts(counts, task)
        self.learner = learner
        self.task = task
        self._episodes: int | None = episodes  # None after loading an old pickle, which lacks it
        self._learning: Any = kind(running, task, episodes, checks.one_seed(seed), size)
        if counts is not None and (len(counts.examinations) or len(counts.moves)):
            if self._learning.needs_steps:
                name = type(learner).__name__
                raise ValueError(f"counts cannot start {name}, which keeps counts of its own: pass steps to observe()")
            self._learning.start_from(counts)
        self._policy: Ints | None = None  # the plan in force
        self._unplanned = 0  # the steps observed since it was made
        self._prepare()

    @property
    def counts(self) -> Counts:
        """A copy of the counts so far."""
        with self._lock:
            return self._learning.counts()

    @property
    def click_model(self) -> ClickModel | None:
        """The learner's current estimate of its user's click model, or None if it estimates none."""
        with self._lock:
            return self._learning.click_model if isinstance(self._learning, StepLearning) else None

    def choose(self, step: ArrayLike, state: ArrayLike, allowed: ArrayLike | None = None) -> Ints:
        """The list to show now: (m,), padded with -1. For arrays of n steps or states, the lists (n, m).

        As in `simulate`, a step learner is asked, and any other follows one plan through an episode.
        allowed: the items that may be listed, as numbers or as flags (N,). A step learner gives its best among those.
        """
        task = self.task
        given: Any = step, state
        is_one = type(step) in WHOLE and type(state) in WHOLE
        if is_one and 0 <= given[0] < task.horizon and 0 <= given[1] < task.n_states:
            asked = np.empty((2, 1), np.int64)
            asked[0, 0], asked[1, 0] = given
        else:
            asked = requests.checked_requests(step, state, task)
            is_one = np.ndim(step) == np.ndim(state) == 0
        items = None if allowed is None else self._allowed_items(allowed)
        if isinstance(self._learning, StepLearning):
            with self._lock:
                lists = self._learning.choose(asked, items)
            if lists is None:
                requests.checked_allowed(allowed, task.n_items)
                raise AssertionError("valid items were refused")
        else:
            lists = self._follow_plan(asked)
        self._feedback.note_lists(lists)
        return lists[0] if is_one else lists

    def _allowed_items(self, allowed: Any) -> Ints:
        learning = self._learning
        if not isinstance(learning, StepLearning):
            raise ValueError(f"{learning.name} cannot take allowed=: it plans whole episodes, on all items")
        if not learning.takes_allowed:
            raise ValueError(f"{learning.name} cannot take allowed=: its choose has no argument of that name")
        check = requests.checked_allowed if learning.is_python else requests.allowed_items
        return check(allowed, self.task.n_items)

    def _follow_plan(self, asked: Ints) -> Ints:
        policy = self._policy
        if policy is None or self._unplanned >= (self.task.horizon if asked[0].all() else 1):
            policy = self.plan().policy
        return policy[asked[0], asked[1]]

    def plan(self) -> Plan:
        """The plan for the next episode, complete for every step and state. Of a step learner, a copy is asked."""
        is_long = self.task.horizon * self.task.n_states * self.task.n_items > _LONG_PLAN
        if not (is_long and isinstance(self._learning, PlanLearning)) or self._learning.is_python:
            return self._plan()
        self._learning.kernel(loop.single_plan)  # compile here, where Ctrl-C can stop it
        future = in_background(self._plan)  # Ctrl-C stops only the wait, so the agent is never half updated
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
        """Count any part of a `rollout` array, a table with its columns, or an `info`. Bad input changes nothing.

        A step with `terminated=True` needs no `next_state`: the user has left, for a final state of the task.
        """
        records = plain_records(steps, self.task.max_items, self._final_state)
        # The kernel checks plain records. If it refuses them, `checked_records` says why. Several steps for a learner
        # in Python are checked first, so that it never sees part of a bad batch.
        is_quick = records is not None and (len(records) == 1 or not self._learning.is_python)
        with self._lock:
            if records is None or not is_quick or not self._learning.observe(records):
                self._learning.observe(records := checked_records(steps, self.task, keeps_rewards=True))
            self._unplanned += records.size // records.shape[-1]
            self._feedback.note_steps(steps, records)

    def with_task(self, task: Task) -> "Agent":
        """A new Agent for a task that has grown, or has other rewards. It keeps all that this one has seen.

        New states and items are numbered after the old.
        """
        checks.instance_of("task", task, Task)
        for name in ("n_states", "n_items", "horizon", "max_items"):
            old, new = getattr(self.task, name), getattr(task, name)
            if new < old or (new > old and not name.startswith("n_")):
                raise ValueError(
                    f"task has {name}={new:,}, and this Agent's has {old:,}: only states and items may be added"
                )
        if not self._learning.can_grow:
            cause = f"{self._learning.name} keeps counts of its own, which fit only its task"
            raise ValueError(f"{cause}: give a new Agent the steps")
        with self._lock:
            agent = object.__new__(type(self))
            vars(agent).update({name: value for name, value in vars(self).items() if name not in _MEMBERS})
            Agent.__init__(agent, self.learner, task, self._episodes or _EPISODES, seed=self._learning.next_seed())
            if isinstance(self._learning, StepLearning):
                agent._learning.take_over(self._learning)
            else:
                agent._learning.start_from(self.counts.within((task.n_states, task.n_items)))
        return agent
