"""What a run has seen, and which counts changed since its last plan."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import LANES
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import Counts


class RunningCounts(NamedTuple):
    """Counts by state and item. Column N is no click, which counts as examined whenever it happens."""

    examined: Ints  # (S, N+1)
    clicks: Ints  # (S, N+1)
    transitions: Ints  # (S, N+1, S)
    visits: Ints  # (S,)
    changed: Indices  # the (state, item) pairs examined since the last plan, each once
    n_changed: Ints  # (1,)
    before: Ints  # (S, N+1, 2) such a pair's examinations and clicks at that plan; -1 for the others


def new_counts(n_states: int, width: int, counts: Counts | None = None) -> RunningCounts:
    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    pairs = n_states, width
    changed, before = np.zeros((n_states * width, 2), np.uint32), np.full((*pairs, 2), -1, np.int64)
    seen = RunningCounts(
        zeros(*pairs), zeros(*pairs), zeros(*pairs, n_states), zeros(n_states), changed, zeros(1), before
    )
    if counts is not None:
        seen.transitions[:], seen.clicks[:] = counts.transitions, counts.clicks
        seen.examined[:] = np.column_stack([counts.examined, seen.clicks[:, -1]])
        seen.visits[:] = seen.clicks.sum(axis=1)
        found = np.argwhere(seen.examined)
        changed[: len(found)], seen.n_changed[0], before[seen.examined > 0] = found, len(found), 0
    return seen


@inline
def count_examinations(seen: RunningCounts, state: int, item: int, times: int) -> None:
    if seen.before[state, item, 0] < 0:
        seen.before[state, item, 0] = seen.examined[state, item]
        seen.before[state, item, 1] = seen.clicks[state, item]
        at = seen.n_changed[0]
        seen.changed[at, 0], seen.changed[at, 1] = state, item
        seen.n_changed[0] += 1
    seen.examined[state, item] += times


@inline
def count_clicks(seen: RunningCounts, state: int, item: int, next_state: int, times: int) -> None:
    """Count clicks whose examinations are counted already."""
    seen.clicks[state, item] += times
    seen.transitions[state, item, next_state] += times
    seen.visits[state] += times


@inline
def count_step(seen: RunningCounts, state: int, items: Ints, passed: int, item: int, next_state: int) -> None:
    for position in range(passed):
        count_examinations(seen, state, items[position], 1)
    count_examinations(seen, state, item, 1)
    count_clicks(seen, state, item, next_state, 1)


@inline
def changed_pair(seen: RunningCounts, index: int) -> tuple[int, int, bool]:
    """The state and item of a changed pair, and whether it was clicked as well as examined."""
    state, item = seen.changed[index, 0], seen.changed[index, 1]
    return state, item, seen.clicks[state, item] != seen.before[state, item, 1]


@inline
def clicked_groups(seen: RunningCounts, state: int) -> range:
    """The first item of each group of LANES in which some item may have been clicked."""
    return range(0, seen.clicks.shape[1], LANES)


@inline
def has_grown(seen: RunningCounts, growth: float) -> bool:
    """Whether some count exceeds (1 + growth) times its value at the last plan."""
    for index in range(seen.n_changed[0]):
        state, item = seen.changed[index, 0], seen.changed[index, 1]
        examined, clicks = seen.before[state, item, 0], seen.before[state, item, 1]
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
