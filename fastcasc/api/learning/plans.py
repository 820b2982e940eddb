"""Running a learner that plans whole episodes: its counts, its plans, and storing and restoring them."""

import weakref
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from fastcasc.api.learning.base import Learning, require_compiled, sizes_text
from fastcasc.api.logs import with_rewards
from fastcasc.api.planning import checked_policy
from fastcasc.api.results import Plan
from fastcasc.compiler.target import is_built_in
from fastcasc.kernels import loop
from fastcasc.kernels.counts import (
    RunningCounts,
    changes_of,
    count_clicks_of,
    count_entries,
    counts_bytes,
    mark_changed,
    new_counts,
)
from fastcasc.kernels.counts_view import CountsView
from fastcasc.kernels.plan import new_plan
from fastcasc.kernels.records import as_steps
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.successors import Layout, is_small, most_successor_bytes
from fastcasc.learners import python
from fastcasc.learners.base import BOUNDS, Learner, have_room
from fastcasc.learners.kinds import is_python
from fastcasc.learners.storing.arrays import Stored, filled, list_counts, put, stored_counts, stored_parts
from fastcasc.learners.wrapped import is_planner, wrap_planners
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_WHAT_FITS = (
    "A planner keeps numbers for every state and item; PooledVI, GreedyVI and TSCascade keep only what they see"
)


class PlanLearning(Learning):
    state: loop.LearnerState

    def _start(self, episodes: int, seed: int, keeps_counts: bool) -> None:
        task = self.task
        self.reported = self.learner.reports
        memory: Any = 0 if self.is_python else self.learner.start(task, episodes)
        if is_built_in([self.hooks.plan]):
            self.layout = memory.layout if is_planner(memory) else Layout()
        else:
            memory, self.layout = wrap_planners(memory, task)
        seen = new_counts(task.n_states, task.n_items + 1, self.layout, _keeps_dense_counts(self.learner, task))
        self.state = loop.LearnerState(memory, seen, new_plan(task), generator(seed, stream=1))

    @staticmethod
    def hooks_of(learner: Learner) -> loop.Hooks:
        if is_python(learner):
            return python.HOOKS
        kind = type(learner)
        hooks = loop.Hooks._make([getattr(kind, "plan", None), kind.observe, kind.outgrown, have_room])
        require_compiled(learner, hooks, python.PythonLearner)
        if any(name not in BOUNDS for name in learner.reports):
            raise ValueError(f"{kind.__name__}.reports must be a tuple of names from {BOUNDS}, not {learner.reports!r}")
        return hooks

    @staticmethod
    def check_size(what: str, learner: Learner, task: Task, more: int = 0) -> int:
        """Estimate the bytes of a learner, its counts and its plan at the start, and raise if they do not fit."""
        n_states = task.n_states
        width = task.n_items + 1
        what = sizes_text(what, learner, task)
        checks.fits_in_memory(f"the counts alone, in {what},", counts_bytes(n_states, width), _WHAT_FITS)
        needed = learner.memory_bytes(task) + counts_bytes(n_states, width) + more
        needed += 8 * task.horizon * n_states * (task.max_items + 4)
        checks.fits_in_memory(what, needed, _WHAT_FITS)
        if _keeps_dense_counts(learner, task):
            needed += 8 * n_states * width * n_states
            remedy = "unless it does without seen.transitions (dense_transitions = False)"
            checks.fits_in_memory(f"{what}, {remedy},", needed, _WHAT_FITS)
        return needed

    @property
    def steps(self) -> int:
        return int(self.state.seen.visits.sum())

    def counts(self) -> Counts:
        view = CountsView(self.state.seen)
        return Counts.of(view.shape, view.examinations, view.moves)

    def most_growth(self, steps: int) -> int:
        """The bytes that the counts could grow by in `steps` steps, if each made a new transition."""
        return most_successor_bytes(self.state.seen.successors, steps)

    @property
    def needs_steps(self) -> bool:
        """Whether the learner must see the steps themselves, as counts leave out something that it observes."""
        return self.observes

    def start_from(self, counts: Counts) -> None:
        self._count(lambda: self.state.seen, np.column_stack([counts.examined, counts.clicks[:, -1]]), counts.moves)

    @property
    def can_grow(self) -> bool:
        """Whether all that it has seen carries over to a larger task."""
        return not self.needs_steps

    def _count(self, counts: Callable[[], RunningCounts], examined: Ints, moves: Ints) -> None:
        """Fill empty counts. `counts` is a function, because making room replaces them."""
        moves = np.array(moves, order="C")
        put("counts", counts().examined, examined)
        count_clicks_of(counts(), moves)
        done = 0
        while (done := count_entries(counts().successors, moves, done)) < len(moves):
            self.make_room()

    def stored(self) -> Stored:
        """The learner's state as plain data, from which `restore` continues bit for bit."""
        memory, seen, plan, rng = self.state
        if self.is_python:
            return {"counts": stored_counts(seen), "memory": self.memory, "rng": self.rng}
        stored = {"counts": stored_counts(seen), "memory": dict(stored_parts("memory", memory)), "rng": rng.copy()}
        if not is_planner(memory):  # a user's `plan` may build on its last
            stored["plan"] = dict(stored_parts("plan", plan))
            stored["changed"] = changes_of(seen)
        return stored

    def restore(self, stored: Stored, any_shape: bool) -> None:
        self._count(lambda: self.state.seen, **stored["counts"])
        if self.is_python:
            self.memory = stored["memory"]
            self.rng = stored["rng"]
            return
        self.state = self.state._replace(memory=filled("memory", self.state.memory, stored["memory"], any_shape))
        put("rng", self.state.rng, stored["rng"])
        for name, lists in list_counts("memory", self.state.memory):
            put(name, lists.earned, stored["memory"][name]["earned"])
            self._count(partial(self._counts_of_lists, name), **stored["memory"][name]["lists"])
        if not is_planner(self.state.memory):
            filled("plan", self.state.plan, stored["plan"])
            mark_changed(self.state.seen, stored["changed"])

    def _counts_of_lists(self, planner: str) -> RunningCounts:
        return dict(list_counts("memory", self.state.memory))[planner].seen

    def plan(self) -> Plan:
        """Make a plan that has a list for every step and state."""
        if self.is_python:
            self.plan_in_python(self.episode)
        self.kernel(loop.single_plan)(self.state)
        bounds = {name: getattr(self.state.plan, name).copy() for name in self.reported}
        if not is_built_in(self.hooks):
            checked_policy(f"{self.name}'s policy", self.state.plan.policy, self.task)
        return Plan(self.state.plan.policy.copy(), **bounds)

    def observe(self, records: Ints) -> bool:
        """Count the records; return False if one is invalid. A learner in Python sees one episode at a time."""
        if not (self.is_python and self.observes):
            return self.replay(loop.replay, records.reshape(-1, records.shape[-1]))
        for part in _episodes_in(records, self.task):
            steps = self.steps
            if not self.replay(loop.replay, part):
                return False
            self.observe_in_python(steps, with_rewards(part, self.task))
        return True

    def plan_in_python(self, episode: int) -> None:
        """Put a PythonLearner's plan in `state`."""
        counts = CountsView(self.state.seen)
        plan = self.state.plan
        kept = weakref.ref(counts)
        try:
            given = self.call(self.learner.plan, lambda: f"in episode {episode:,}", counts, self.rng)
        finally:
            del counts
            if (still_held := kept()) is not None:
                still_held.detach()
        try:
            plan.policy[...] = checked_policy("policy", given.policy if isinstance(given, Plan) else given, self.task)
            self.reported = tuple(name for name in BOUNDS if getattr(given, name, None) is not None)
            for name in self.reported:
                bound = checks.numeric(name, getattr(given, name), plan.upper.shape)
                checks.refuse(name, bound, np.isnan(bound), "is not a number")
                getattr(plan, name)[...] = bound
        except ValueError as error:
            raise ValueError(f"in episode {episode:,}, {self.name}'s {error}") from None

    def observe_in_python(self, steps_before: int, records: Ints) -> None:
        self.call(self.learner.observe, lambda: self.when(steps_before), as_steps(records.copy(), self.task.max_items))


def _episodes_in(records: Ints, task: Task) -> Iterable[Ints]:
    """Split records into episodes, unless they have the shape (..., H) that `rollout` gives.

    More than H steps are cut wherever a step does not start in the last one's next state, and then after every H.
    """
    *shape, width = records.shape
    if len(shape) > 1 and shape[-1] == task.horizon:
        return records.reshape(-1, task.horizon, width)
    records = records.reshape(-1, width)
    if 0 < len(records) <= task.horizon:
        return [records]
    steps = as_steps(records, task.max_items)
    chains = np.split(records, np.flatnonzero(steps["state"][1:] != steps["next_state"][:-1]) + 1)
    return (chain[first : first + task.horizon] for chain in chains for first in range(0, len(chain), task.horizon))


def _keeps_dense_counts(learner: Learner, task: Task) -> bool:
    if is_python(learner):  # a small dense table is the quickest form to copy
        return is_small(task)
    return learner.dense_transitions and not is_built_in(PlanLearning.hooks_of(learner))
