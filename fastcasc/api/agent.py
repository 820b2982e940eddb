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
    """A learner in a loop of your own: ask it for lists with `choose`, and tell it what happened with `observe`.

    It runs the same kernels as `simulate`. A copied or pickled Agent goes on exactly as the original would.

    Parameters
    ----------
    learner : Learner
        Such as `fc.PooledVI()`.
    task : Task
        What the learner may know: `mdp.task`, or a `Task` of your own.
    episodes : int, default 100,000
        How many are intended. The bonuses of CascadingVI, GreedyVI and AdaptVI depend on it.
    counts : Counts, optional
        Experience to start from. Learners that need the steps themselves refuse it: AdaptVI, AdaptBPI, TopRank,
        PositionUCB, a PooledVI that learns its user, and any of your own with an `observe`.
    seed : int, numpy.random.Generator or None, default 0
        For learners that draw at random. A Generator gives one draw as the seed, and None a fresh one.

    Attributes
    ----------
    learner : Learner
        The learner, as given.
    task : Task
        The task, as given.

    Examples
    --------
    >>> import fastcasc as fc
    >>> agent = fc.Agent(fc.PooledVI(), fc.Task([[1, 1, 1]], horizon=1, max_items=2))
    >>> items = agent.choose(step=0, state=0, allowed=[2])
    >>> items.tolist()
    [2, -1]
    >>> agent.observe({"state": 0, "items": items, "item": 2, "next_state": 0})
    >>> agent.counts.clicks.tolist()  # the last column is for no click
    [[0, 0, 1, 0]]
    >>> import copy, pickle
    >>> pickle.loads(pickle.dumps(agent)).counts == copy.copy(agent).counts == agent.counts
    True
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
        """Return the list to show now.

        A step learner is asked for it. A planning learner follows its last plan, and plans again at step 0 if it has
        observed anything since, or else once it has observed H steps.

        Parameters
        ----------
        step, state : int or array_like (n,)
            Where the user is, counted from 0. Arrays serve n users at once, and one number then holds for all.
        allowed : array_like, optional
            The items that may be listed, as numbers or as flags (N,). A step learner gives its best list among those.
            Planning learners refuse it.

        Returns
        -------
        ndarray (m,) or (n, m)
            The list, or one for each user, padded with -1.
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
        """Plan the next episode, for every step and state.

        A step learner has no plan, so a copy of it is asked for every list, and the learner itself does not change.

        Returns
        -------
        Plan
            The `policy` (H, S, m), and the bounds `upper`, `lower` and `loss_bound`: each (H+1, S), or None if the
            learner lacks it.
        """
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
        """Learn from steps that were played. Bad input changes nothing.

        Parameters
        ----------
        steps : structured array, table, dict or list
            Any part of a `rollout`, a table with its columns, a dict for one step, a Gymnasium `info`, or a list of
            dicts or infos. A step has `state`, `items`, `position` or `item` (-1 for no click), `next_state`, and
            perhaps `clicked`. One with `terminated=True` needs no `next_state`: it leads to the task's last final
            state. An info's `_state` mask and `final_info` are followed, and an empty info counts nothing.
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
        """Carry all that this Agent has seen over to a task with more states or items, or with other rewards.

        AdaptVI, AdaptBPI and any learner of your own with an `observe` refuse it: give a new Agent the steps.

        Parameters
        ----------
        task : Task
            It must have the same `horizon` and `max_items`. New states and items are numbered after the old.

        Returns
        -------
        Agent
            A new Agent for that task.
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
