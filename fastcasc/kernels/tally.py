"""What a run has seen, and which counts changed since its last plan."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline, unsigned
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import Counts


class Tally(NamedTuple):
    """Counts by state and item. Column N is no click, which counts as examined whenever it happens."""

    examined: Ints  # (S, N+1)
    clicks: Ints  # (S, N+1)
    transitions: Ints  # (S, N+1, S)
    visits: Ints  # (S,)
    changed: Indices  # the (state, item) pairs examined since the last plan, each once
    n_changed: Ints  # (1,)
    before: Ints  # (S, N+1, 2) such a pair's examinations and clicks at that plan; -1 for the others


def new_tally(n_states: int, width: int, counts: Counts | None = None) -> Tally:
    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    pairs = n_states, width
    changed, before = np.zeros((n_states * width, 2), np.uint32), np.full((*pairs, 2), -1, np.int64)
    tally = Tally(zeros(*pairs), zeros(*pairs), zeros(*pairs, n_states), zeros(n_states), changed, zeros(1), before)
    if counts is not None:
        tally.transitions[:], tally.clicks[:] = counts.transitions, counts.clicks
        tally.examined[:] = np.column_stack([counts.examined, tally.clicks[:, -1]])
        tally.visits[:] = tally.clicks.sum(axis=1)
        seen = np.argwhere(tally.examined)
        changed[: len(seen)], tally.n_changed[0], before[tally.examined > 0] = seen, len(seen), 0
    return tally


@inline
def examine(tally: Tally, state: int, item: int, times: int) -> None:
    if tally.before[state, item, 0] < 0:
        tally.before[state, item, 0] = tally.examined[state, item]
        tally.before[state, item, 1] = tally.clicks[state, item]
        at = unsigned(tally.n_changed[0])
        tally.changed[at, 0], tally.changed[at, 1] = state, item
        tally.n_changed[0] += 1
    tally.examined[state, item] += times


@inline
def click(tally: Tally, state: int, item: int, next_state: int, times: int) -> None:
    """Count clicks whose examinations are counted already."""
    tally.clicks[state, item] += times
    tally.transitions[state, item, next_state] += times
    tally.visits[state] += times


@inline
def count_step(tally: Tally, state: int, items: Ints, passed: int, item: int, next_state: int) -> None:
    for position in range(passed):
        examine(tally, state, unsigned(items[position]), 1)
    examine(tally, state, item, 1)
    click(tally, state, item, next_state, 1)


@inline
def changed_pair(tally: Tally, index: int) -> tuple[int, int, bool]:
    """The state and item of a changed pair, and whether it was clicked as well as examined."""
    state, item = tally.changed[index, 0], tally.changed[index, 1]
    return state, item, tally.clicks[state, item] != tally.before[state, item, 1]


@inline
def has_grown(tally: Tally, growth: float) -> bool:
    """Whether some count exceeds (1 + growth) times its value at the last plan."""
    for index in range(tally.n_changed[0]):
        state, item = tally.changed[index, 0], tally.changed[index, 1]
        examined, clicks = tally.before[state, item, 0], tally.before[state, item, 1]
        if tally.examined[state, item] - examined > growth * examined:
            return True
        if tally.clicks[state, item] - clicks > growth * clicks:
            return True
    return False


@inline
def mark_planned(tally: Tally) -> None:
    for index in range(tally.n_changed[0]):
        tally.before[tally.changed[index, 0], tally.changed[index, 1], 0] = -1
    tally.n_changed[0] = 0
