"""A learner in the course of a run or in an Agent: its arrays, the room that they need, and its calls into Python."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fastcasc.api.planning import checked_policy
from fastcasc.api.results import Plan
from fastcasc.api.rollouts import as_steps
from fastcasc.compiler.cache import is_built_in
from fastcasc.compiler.tuples import parts_of, replaced
from fastcasc.kernels.counts import RunningCounts, count_entries, counts_bytes, new_counts
from fastcasc.kernels.loop import Hooks, LearnerState
from fastcasc.kernels.plan import new_plan
from fastcasc.kernels.sampling import bit_generator, generator
from fastcasc.kernels.successors import (
    NEEDED,
    Layout,
    Successors,
    counted_rows,
    entry_bytes,
    is_small,
    resized,
)
from fastcasc.learners import python
from fastcasc.learners.base import BOUNDS, Learner, compiled_hooks
from fastcasc.learners.python import PythonLearner
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Counts, Task
from fastcasc.model.rows import Rows


def hooks_of(learner: Learner) -> Hooks:
    checks.instance_of("learner", learner, Learner)
    return python.HOOKS if isinstance(learner, PythonLearner) else compiled_hooks(learner)


def _keeps_dense_counts(learner: Learner, task: Task) -> bool:
    if isinstance(learner, PythonLearner):  # the quickest to copy
        return is_small(task)
    return learner.dense_transitions and not is_built_in(hooks_of(learner))


def check_size(what: str, learner: Learner, task: Task, more: int = 0) -> int:
    """About how many bytes a learner, its counts and its plan take at the start, unless that is too many."""
    n_states, width = task.n_states, task.n_items + 1
    needed = learner.memory_bytes(task) + counts_bytes(n_states, width) + more
    needed += 8 * task.horizon * n_states * (task.max_items + 4)
    what = (
        f"{what} of {type(learner).__name__} on {n_states:,} states, {width - 1:,} items and horizon {task.horizon:,}"
    )
    checks.fits_in_memory(what, needed)
    if _keeps_dense_counts(learner, task):
        needed += 8 * n_states * width * n_states
        checks.fits_in_memory(f"{what}, unless it does without seen.transitions (dense_transitions = False),", needed)
    return needed


def _layout_of(memory: Any) -> Layout:
    """That of the built-in planner whose memory this holds, if any."""
    parts = [part for _, part in parts_of("", memory)]
    layouts = [part.layout for part in parts if isinstance(getattr(part, "layout", None), Layout)]
    n_pools = sum(isinstance(part, Successors) for part in parts)
    if len(set(layouts)) > 1 or sum(layout.lists_all for layout in layouts) > 1 or n_pools > 1:
        raise TypeError("these built-in learners cannot share one run's counts: give each an Agent in a PythonLearner")
    return layouts[0] if layouts else Layout()


class CountsView(Counts):
    """A run's counts, each copied when it is first read. A plan that reads none then costs nothing for them."""

    def __init__(self, seen: RunningCounts) -> None:
        vars(self)["_seen"] = seen

    @cached_property
    def examined(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].examined[:, :-1].copy())

    @cached_property
    def clicks(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].clicks.copy())

    @cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        return counted_rows(vars(self)["_seen"].successors, self.clicks.shape[1]).frozen()

    @cached_property
    def transitions(self) -> Ints:
        dense = getattr(vars(self)["_seen"], "transitions", None)
        return super().transitions if dense is None else checks.frozen(dense.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, self._arguments()

    def detach(self) -> None:
        """Copy the rest, before the run goes on."""
        self._arguments()
        vars(self)["_seen"] = None


class Learning:
    """`state` is what kernels take. It is replaced when the counts get more room."""

    def __init__(
        self, learner: Learner, task: Task, episodes: int, seed: int, fixed_bytes: int, logs_steps: bool = True
    ) -> None:
        self.learner, self.task, self.hooks, self._fixed_bytes = learner, task, hooks_of(learner), fixed_bytes
        self.is_python, self.reported = isinstance(learner, PythonLearner), learner.reports
        self.observes = type(learner).observe is not (PythonLearner if self.is_python else Learner).observe
        memory = self._memory = learner.start(task, episodes)
        if self.is_python:
            memory = python.new_episode_log(task, self.observes and logs_steps)
            self._rng = np.random.Generator(bit_generator(seed, stream=1))
        else:
            self._memory = None
        self.layout = _layout_of(memory)
        seen = new_counts(task.n_states, task.n_items + 1, self.layout, _keeps_dense_counts(learner, task))
        self.state = LearnerState(memory, seen, new_plan(task), generator(seed, stream=1))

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

    def make_room(self, exactly: dict[str, int] | None = None) -> None:
        """Enlarge each pool of counts that a kernel found too small; or give them these sizes, by their names."""
        pools = {name: part for name, part in parts_of("learner", self.state) if isinstance(part, Successors)}
        for name, pool in pools.items():
            size, needed = len(pool.next_state), int(pool.sizes[NEEDED]) if exactly is None else exactly[name]
            if needed > size:
                # The old pool lives until it is copied.
                taken = self._fixed_bytes + sum(len(other.next_state) * entry_bytes(other) for other in pools.values())
                what = f"{type(self.learner).__name__}'s counts, grown with {self.state.seen.visits.sum():,} steps,"
                checks.fits_in_memory(what, taken + needed * entry_bytes(pool))
                roomy = min(2 * needed, (checks.memory_limit() - taken) // entry_bytes(pool))
                pools[name] = resized(pool, needed if exactly else roomy)
                self.state = replaced(self.state, pool, pools[name])

    def plan_in_python(self, episode: int) -> None:
        """Put a PythonLearner's plan in `state`."""
        counts, plan, task = CountsView(self.state.seen), self.state.plan, self.task
        kept = weakref.ref(counts)
        try:
            given = self._call(self.learner.plan, episode, counts, self._rng)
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
            raise ValueError(f"in episode {episode:,}, {type(self.learner).__name__}'s {error}") from None

    def observe_in_python(self, episode: int, records: Ints) -> None:
        self._call(self.learner.observe, episode, as_steps(records.copy()))

    def _call(self, method: Callable[..., Any], episode: int, *arguments: Any) -> Any:
        try:
            return method(self._memory, *arguments)
        except Exception as error:
            error.add_note(f"in episode {episode:,}, in {type(self.learner).__name__}.{method.__name__}")
            raise
