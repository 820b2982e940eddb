"""A learner that plans whole episodes."""

import math
import weakref
from typing import Any

import numpy as np

from fastcasc.api.learning.base import Learning, require_compiled, sizes_text
from fastcasc.api.learning.counts_view import CountsView
from fastcasc.api.planning import checked_policy
from fastcasc.api.results import Plan
from fastcasc.api.rollouts import as_steps
from fastcasc.compiler.cache import is_built_in
from fastcasc.compiler.tuples import parts_of
from fastcasc.kernels import loop
from fastcasc.kernels.counts import count_entries, counts_bytes, new_counts
from fastcasc.kernels.plan import new_plan
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.successors import Layout, Successors, is_small
from fastcasc.learners import python
from fastcasc.learners.base import BOUNDS, Learner, have_room
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task


class PlanLearning(Learning):
    state: loop.LearnerState

    def __init__(
        self, learner: Learner, task: Task, episodes: int, seed: int, fixed_bytes: int, in_run: bool = False
    ) -> None:
        super().__init__(learner, task, episodes, seed, fixed_bytes)
        self.hooks, self.reported = self.hooks_of(learner), learner.reports
        is_logged = self.observes and in_run
        memory = python.new_episode_log(task, is_logged) if learner.is_python else learner.start(task, episodes)
        self.layout = _layout_of(memory)
        seen = new_counts(task.n_states, task.n_items + 1, self.layout, _keeps_dense_counts(learner, task))
        self.state = loop.LearnerState(memory, seen, new_plan(task), generator(seed, stream=1))

    @staticmethod
    def hooks_of(learner: Learner) -> loop.Hooks:
        if learner.is_python:
            return python.HOOKS
        kind = type(learner)
        hooks = loop.Hooks._make([getattr(kind, "plan", None), kind.observe, kind.outgrown, have_room])
        require_compiled(learner, hooks, python.PythonLearner)
        if any(name not in BOUNDS for name in learner.reports):
            raise ValueError(f"{kind.__name__}.reports must be a tuple of names from {BOUNDS}, not {learner.reports!r}")
        return hooks

    @staticmethod
    def check_size(what: str, learner: Learner, task: Task, more: int = 0) -> int:
        """About how many bytes a learner, its counts and its plan take at the start, unless that is too many."""
        n_states, width, what = task.n_states, task.n_items + 1, sizes_text(what, learner, task)
        needed = learner.memory_bytes(task) + counts_bytes(n_states, width) + more
        needed += 8 * task.horizon * n_states * (task.max_items + 4)
        checks.fits_in_memory(what, needed)
        if _keeps_dense_counts(learner, task):
            needed += 8 * n_states * width * n_states
            remedy = "unless it does without seen.transitions (dense_transitions = False)"
            checks.fits_in_memory(f"{what}, {remedy},", needed)
        return needed

    @property
    def steps(self) -> int:
        return int(self.state.seen.visits.sum())

    def counts(self) -> Counts:
        view = CountsView(self.state.seen)
        return Counts(view.examined, view.rows)

    def start_from(self, counts: Counts) -> None:
        seen, rows, done = self.state.seen, counts.rows, 0
        seen.clicks[:] = counts.clicks
        seen.examined[:], seen.visits[:] = (
            np.column_stack([counts.examined, seen.clicks[:, -1]]),
            seen.clicks.sum(axis=1),
        )
        pairs = np.argwhere(seen.examined)
        seen.changed[: len(pairs)], seen.n_changed[0], seen.before[seen.examined > 0] = pairs, len(pairs), 0
        entries = np.column_stack([*divmod(rows.row, seen.clicks.shape[1]), rows.next_state, rows.value])
        if seen.transitions is not None:
            seen.transitions[tuple(entries.T[:3])] = rows.value
        while (done := count_entries(self.state.seen.successors, entries, done)) < len(entries):
            self.make_room()

    def plan(self) -> Plan:
        """Complete for every step and state."""
        if self.learner.is_python:
            self.plan_in_python(self.episode)
        self.kernel(loop.single_plan)(self.state)
        bounds = {name: getattr(self.state.plan, name).copy() for name in self.reported}
        if not is_built_in(self.hooks):
            checked_policy(f"{self.name}'s policy", self.state.plan.policy, self.task)
        return Plan(self.state.plan.policy.copy(), **bounds)

    def observe(self, records: Ints) -> bool:
        """A learner in Python sees whole episodes, as `rollout` gives them, one by one; anything else at once."""
        *shape, width = records.shape
        if not (self.learner.is_python and self.observes):
            return self.replay(loop.replay, records.reshape(-1, width))
        length = self.task.horizon if len(shape) > 1 and shape[-1] == self.task.horizon else max(math.prod(shape), 1)
        for part in records.reshape(-1, length, width):
            episode = self.episode
            self.replay(loop.replay, part)
            self.observe_in_python(episode, part)
        return True

    def plan_in_python(self, episode: int) -> None:
        """Put a PythonLearner's plan in `state`."""
        counts, plan, task = CountsView(self.state.seen), self.state.plan, self.task
        kept = weakref.ref(counts)
        try:
            given = self.call(self.learner.plan, lambda: f"in episode {episode:,}", counts, self.rng)
        finally:
            del counts
            if (still_held := kept()) is not None:
                still_held.detach()
        try:
            plan.policy[...] = checked_policy("policy", given.policy if isinstance(given, Plan) else given, task)
            self.reported = tuple(name for name in BOUNDS if getattr(given, name, None) is not None)
            for name in self.reported:
                bound = checks.numeric(name, getattr(given, name), plan.upper.shape)
                checks.refuse(name, bound, np.isnan(bound), "is not a number")
                getattr(plan, name)[...] = bound
        except ValueError as error:
            raise ValueError(f"in episode {episode:,}, {self.name}'s {error}") from None

    def observe_in_python(self, episode: int, records: Ints) -> None:
        self.call(self.learner.observe, lambda: f"in episode {episode:,}", as_steps(records.copy()))


def _keeps_dense_counts(learner: Learner, task: Task) -> bool:
    if learner.is_python:  # the quickest to copy
        return is_small(task)
    return learner.dense_transitions and not is_built_in(PlanLearning.hooks_of(learner))


def _layout_of(memory: Any) -> Layout:
    """That of the built-in planner whose memory this holds, if any."""
    parts = [part for _, part in parts_of("", memory)]
    layouts = [part.layout for part in parts if isinstance(getattr(part, "layout", None), Layout)]
    n_pools = sum(isinstance(part, Successors) for part in parts)
    if len(set(layouts)) > 1 or sum(layout.lists_all for layout in layouts) > 1 or n_pools > 1:
        raise TypeError("these built-in learners cannot share one run's counts: give each an Agent in a PythonLearner")
    return layouts[0] if layouts else Layout()
