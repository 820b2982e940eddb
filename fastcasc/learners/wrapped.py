"""Let a user's learner call built-in planners from its own `plan`.

A planner skips work on the grounds that it saw every change of the counts, and that the plan and the columns beside the
counts are as it left them. A user's `plan` may call several, or one only at times, or change their lists. So there
each gets its own record of changes, its own plan and its own columns.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import Kernel, inline, int64, subroutine
from fastcasc.compiler.tuples import by_class, named_parts, replaced
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan, new_plan, wanted_states
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout, from_column
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task


class Wrapped(NamedTuple):
    """A built-in planner's memory with its own plan and record of changes. It replaces that memory in the user's."""

    memory: Any
    plan: CurrentPlan  # a bound that the planner does not fill stays NaN
    first_column: int
    visits: Ints  # (S,) at its last plan
    before: Ints  # (S, N+1, 2) every pair's examinations and clicks at that plan
    changed: Indices
    n_changed: Ints


def is_planner(memory: Any) -> bool:
    """Whether this is a built-in planner's memory."""
    return isinstance(getattr(memory, "layout", None), Layout)


def planners_in(memory: Any) -> Iterator[Any]:
    if is_planner(memory):
        yield memory
    elif isinstance(memory, tuple):
        for _, part in named_parts("", memory):
            yield from planners_in(part)


def wrap_planners(memory: Any, task: Task) -> tuple[Any, Layout]:
    """A user's memory with each planner's in a `Wrapped`, and the layout that serves them all."""
    layout = Layout()
    for inner in {id(inner): inner for inner in planners_in(memory)}.values():
        memory = replaced(memory, inner, _wrapped(inner, task, layout.columns))
        columns, lists_all, all_states = inner.layout
        layout = Layout(layout.columns + columns, layout.lists_all or lists_all, layout.all_states or all_states)
    return memory, layout


def _wrapped(memory: Any, task: Task, first_column: int) -> Wrapped:
    plan = new_plan(task)
    plan.upper[:-1] = plan.lower[:-1] = plan.loss_bound[:-1] = np.nan
    width = task.n_items + 1
    return Wrapped(
        memory=memory,
        plan=plan,
        first_column=first_column,
        visits=np.full(task.n_states, -1, np.int64),
        before=np.zeros((task.n_states, width, 2), np.int64),
        changed=np.zeros((task.n_states * width, 2), np.uint32),
        n_changed=np.zeros(1, np.int64),
    )


def planner(make_plan: Kernel) -> Kernel:
    """Compile a built-in learner's `plan` so that it also takes a `Wrapped` memory, at no cost to a plain one."""
    plain: Callable[..., None] = inline(make_plan)

    @subroutine
    def plan_apart(own: Wrapped, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
        _want_the_same(own.plan, plan, own.visits[0] < 0)
        plain(own.memory, _counts_for(own, seen), own.plan, rng)
        _hand_over(own, seen, plan)

    return by_class(Wrapped, plan_apart, plain)


@inline
def _want_the_same(own: CurrentPlan, plan: CurrentPlan, is_first: bool) -> None:
    """Copy which states the caller wants planned. A planner needs one fixed order, so if that changes, plan all."""
    for step in range(len(own.wanted)):
        for index in range(own.wanted.shape[1] if is_first else 0):
            own.wanted[step, index] = plan.wanted[step, index]
        own.n_wanted[step] = plan.n_wanted[step]
        for index in range(int64(plan.n_wanted[step])):
            if own.wanted[step, index] != plan.wanted[step, index]:
                own.n_wanted[step] = own.wanted.shape[1]


@inline
def _counts_for(own: Wrapped, seen: RunningCounts) -> RunningCounts:
    """Return the counts as this planner needs them, marking the pairs that changed since its own last plan."""
    count = 0
    for state in range(len(seen.visits)):
        for item in range(seen.examined.shape[1] if seen.visits[state] != own.visits[state] else 0):
            if seen.examined[state, item] != own.before[state, item, 0]:
                own.changed[count, 0], own.changed[count, 1] = state, item
                count += 1
        own.visits[state] = seen.visits[state]
    own.n_changed[0] = count
    pool = from_column(seen.successors, own.first_column)
    return RunningCounts(seen.examined, seen.clicks, None, seen.visits, own.changed, own.n_changed, own.before, pool)


@inline
def _hand_over(own: Wrapped, seen: RunningCounts, plan: CurrentPlan) -> None:
    for index in range(own.n_changed[0]):
        state, item = own.changed[index, 0], own.changed[index, 1]
        own.before[state, item, 0] = seen.examined[state, item]
        own.before[state, item, 1] = seen.clicks[state, item]
    for step in range(len(own.plan.policy)):
        for state in wanted_states(own.plan, step):
            for position in range(own.plan.policy.shape[2]):
                plan.policy[step, state, position] = own.plan.policy[step, state, position]
            _copy_bound(own.plan.upper, plan.upper, step, state)
            _copy_bound(own.plan.lower, plan.lower, step, state)
            _copy_bound(own.plan.loss_bound, plan.loss_bound, step, state)


@inline
def _copy_bound(source: Floats, target: Floats, step: int, state: int) -> None:
    if source[step, state] == source[step, state]:  # not NaN
        target[step, state] = source[step, state]
