"""A planning learner's counts of what it has seen, and which of them changed since its last plan."""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.successors import (
    Layout,
    Successors,
    count_transition,
    entries_of,
    group_of,
    has_room,
    moves_of_item,
    new_successors,
    next_state_of,
)
from fastcasc.model.checks import Floats, Indices, Ints


class RunningCounts(NamedTuple):
    """Counts by state and item. Column N is no click, which counts as examined whenever it happens."""

    examined: Ints  # (S, N+1)
    clicks: Ints  # (S, N+1)
    transitions: Any  # (S, N+1, S) for a user's learner; otherwise None
    visits: Ints  # (S,)
    changed: Indices  # the (state, item) pairs examined since the last plan, each once
    n_changed: Ints  # (1,)
    before: Ints  # (S, N+1, 2) such a pair's examinations and clicks at that plan; -1 for the others
    successors: Any = None  # Successors: the transitions that were seen


def new_counts(n_states: int, width: int, layout: Layout, is_dense: bool = False) -> RunningCounts:
    return RunningCounts(
        examined=np.zeros((n_states, width), np.int64),
        clicks=np.zeros((n_states, width), np.int64),
        transitions=np.zeros((n_states, width, n_states), np.int64) if is_dense else None,
        visits=np.zeros(n_states, np.int64),
        changed=np.zeros((n_states * width, 2), np.uint32),
        n_changed=np.zeros(1, np.int64),
        before=np.full((n_states, width, 2), -1, np.int64),
        successors=new_successors(n_states, width, layout),
    )


def counts_bytes(n_states: int, width: int) -> int:
    """The bytes that empty counts take."""
    return n_states * (43 * width + 32)


def count_clicks_of(seen: RunningCounts, moves: Ints) -> None:
    """Add the clicks of `moves` to new counts that hold only examinations. `count_entries` fills the successors."""
    state, item, next_state, times = moves.T
    np.add.at(seen.clicks, (state, item), times)
    seen.visits[:] = seen.clicks.sum(axis=1)
    if seen.transitions is not None:
        seen.transitions[state, item, next_state] = times
    pairs = np.argwhere(seen.examined)
    mark_changed(seen, np.column_stack([pairs, np.zeros_like(pairs)]))


def changes_of(seen: RunningCounts) -> Ints:
    """For each changed pair, a row of its state, its item, and its examinations and clicks at the last plan."""
    pairs = seen.changed[: seen.n_changed[0]]
    return np.column_stack([pairs, seen.before[tuple(pairs.T)]])


def mark_changed(seen: RunningCounts, changes: Ints) -> None:
    seen.changed[: len(changes)] = changes[:, :2]
    seen.n_changed[0] = len(changes)
    seen.before[:] = -1
    seen.before[tuple(changes.T[:2])] = changes[:, 2:]


@inline
def count_examinations(seen: RunningCounts, state: int, item: int, times: int) -> None:
    if seen.before[state, item, 0] < 0:
        seen.before[state, item, 0] = seen.examined[state, item]
        seen.before[state, item, 1] = seen.clicks[state, item]
        seen.changed[seen.n_changed[0], 0] = state
        seen.changed[seen.n_changed[0], 1] = item
        seen.n_changed[0] += 1
    seen.examined[state, item] += times


@inline
def count_clicks(seen: RunningCounts, state: int, item: int, next_state: int, times: int) -> None:
    """Count clicks whose examinations are counted already. The successors must have room."""
    seen.clicks[state, item] += times
    seen.visits[state] += times
    count_transition(seen.successors, state, item, next_state, times)
    _count_densely(seen.transitions, state, item, next_state, times)


@inline
def _count_densely(transitions: Ints | None, state: int, item: int, next_state: int, times: int) -> None:
    if transitions is not None:
        transitions[state, item, next_state] += times


@inline
def count_step(seen: RunningCounts, outcome: StepOutcome) -> int:
    """Count a step down to its first click, as under the cascade. Returns the item clicked first: N for none."""
    is_click = outcome.item >= 0
    clicked = outcome.item if is_click else seen.clicks.shape[1] - 1
    passed = len(outcome.examined) - is_click
    for position in range(passed + 1):
        count_examinations(seen, outcome.state, outcome.items[position] if position < passed else clicked, 1)
    count_clicks(seen, outcome.state, clicked, outcome.next_state, 1)
    return clicked


@entry
def count_entries(successors: Successors, entries: Ints, done: int) -> int:
    """Count rows of (state, item, next state, times) from `done` on, while there is room. Returns how far it came."""
    while done < len(entries) and has_room(successors, 1, 1):
        count_transition(successors, entries[done, 0], entries[done, 1], entries[done, 2], entries[done, 3])
        done += 1
    return done


@inline
def next_value_sum(seen: RunningCounts, state: int, item: int, values: Floats) -> float:
    """The sum of `values` (S,) over the next states seen: `seen.transitions[state, item] @ values`."""
    total = 0.0
    for at in entries_of(seen.successors, group_of(seen.successors, state, item)):
        total += moves_of_item(seen.successors, at, item) * values[next_state_of(seen.successors, at)]
    return total


@inline
def changed_pair(seen: RunningCounts, index: int) -> tuple[int, int, bool]:
    """The state and item of a changed pair, and whether it was clicked as well as examined."""
    state, item = int64(seen.changed[index, 0]), int64(seen.changed[index, 1])
    return state, item, seen.clicks[state, item] != seen.before[state, item, 1]


@inline
def has_grown(seen: RunningCounts, growth: float) -> bool:
    """Whether some count exceeds (1 + growth) times its value at the last plan."""
    for index in range(seen.n_changed[0]):
        state, item = seen.changed[index, 0], seen.changed[index, 1]
        examined = seen.before[state, item, 0]
        clicks = seen.before[state, item, 1]
        if seen.examined[state, item] - examined > growth * examined:
            return True
        if seen.clicks[state, item] - clicks > growth * clicks:
            return True
    return False


@inline
def mark_planned(seen: RunningCounts) -> None:
    for index in range(seen.n_changed[0]):
        seen.before[seen.changed[index, 0], seen.changed[index, 1], 0] = -1
    seen.n_changed[0] = 0
