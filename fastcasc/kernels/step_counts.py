"""What a step learner has seen, in memory that grows with it.

A state's items form groups of LANES, and a group goes by its first item. It gets a block of its own once one of its
items is examined; until then it reads block 0. Item N is no click, which counts as examined whenever it happens.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, Lanes, lane_array, load, padded, store
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.successors import (
    NEEDED,
    USED,
    Layout,
    Successors,
    count_transition,
    entries_of,
    group_of,
    has_room,
    new_successors,
)
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

EXAMINED, CLICKS = 0, LANES  # a column goes by its offset in a block
_FIRST_POOL = 256
_SHIFT = LANES.bit_length() - 1


class Pairs(NamedTuple):
    """A few numbers for each state and item."""

    block: Indices  # (S, groups), padded to whole lanes
    table: Floats  # (pool, columns x LANES)
    sizes: Ints  # as in `Successors`

    @property
    def pool(self) -> np.ndarray:
        return self.table

    @property
    def entry_bytes(self) -> int:
        return self.table[0].nbytes

    def resized(self, pool: int) -> "Pairs":
        table, used = lane_array(pool, self.table.shape[1]), self.sizes[USED]
        table[:used] = self.table[:used]
        return self._replace(table=table)

    def entries(self, column: int) -> tuple[Ints, Ints, Ints]:
        """The states, items and counts of a column's positive entries."""
        state, group = np.nonzero(self.block)
        index, lane = np.nonzero(counts := self.table[self.block[state, group], column : column + LANES])
        return state[index], group[index] * LANES + lane, counts[index, lane].astype(np.int64)


class StepCounts(NamedTuple):
    """A run counts every step into each of these that its learner's memory holds, before the learner observes it."""

    pairs: Pairs
    successors: Successors
    visits: Ints  # (S,)
    visited: Indices  # (S,) the states in the order of their first visits
    totals: Ints  # how many states were visited, and how many steps counted
    no_click: int  # N


def own_columns(count: int) -> range:
    """For a learner's numbers beside the counts."""
    return range(2 * LANES, (2 + count) * LANES, LANES)


def new_step_counts(task: Task, *at_first: float) -> StepCounts:
    """at_first: what each of the learner's own columns holds for a pair never examined."""
    n_states, width = task.n_states, task.n_items + 1
    block = np.zeros((n_states, padded(padded(width) // LANES)), np.uint32)
    table = lane_array(min(_FIRST_POOL, block.size + 1), (2 + len(at_first)) * LANES)
    table[0, 2 * LANES :] = np.repeat(at_first, LANES)
    pairs, successors = Pairs(block, table, np.array([1, 0, 0])), new_successors(n_states, width, Layout())
    by_state = np.zeros(n_states, np.int64), np.zeros(n_states, np.uint32)
    return StepCounts(pairs, successors, *by_state, np.zeros(2, np.int64), task.n_items)


def step_counts_bytes(task: Task) -> int:
    """Before anything is seen."""
    return task.n_states * (3 * padded(task.n_items + 1) + 48)


@inline
def in_lanes(seen: StepCounts, state: int, first: int, column: int) -> Lanes:
    """A column's numbers for the group of items from `first` on."""
    return load(seen.pairs.table[seen.pairs.block[state, first >> _SHIFT]], column)


@inline
def unseen(seen: StepCounts, column: int) -> Lanes:
    """The same, for items never examined."""
    return load(seen.pairs.table, column)


@inline
def pair_of(seen: StepCounts, state: int, item: int) -> Floats:
    """The numbers of a pair that has been examined, to read or write by their columns."""
    return seen.pairs.table[seen.pairs.block[state, item >> _SHIFT]][item & LANES - 1 :]


@inline
def is_examined(seen: StepCounts, state: int, first: int) -> bool:
    """Whether any item of the group was."""
    return seen.pairs.block[state, first >> _SHIFT] > 0


@inline
def moves_of(seen: StepCounts, state: int, first: int) -> range:
    """The moves that clicks in a group have led to, for `move`."""
    return entries_of(seen.successors, group_of(seen.successors, state, first))


@inline
def move(seen: StepCounts, entry: int) -> tuple[int, Lanes]:
    """Its next state, and how often each item of the group led there."""
    return int(seen.successors.next_state[entry]), load(seen.successors.counts, entry * LANES)


@inline
def n_clicked_groups(seen: StepCounts, state: int) -> int:
    return int(seen.successors.n_clicked[state])


@inline
def clicked_group(seen: StepCounts, state: int, index: int) -> int:
    """The first item of one of the state's groups that have moves."""
    return seen.successors.clicked[state, index] - group_of(seen.successors, state, 0)


@inline
def visited_states(seen: StepCounts) -> Indices:
    return seen.visited[: seen.totals[0]]


@inline
def has_room_for_step(seen: StepCounts, max_items: int) -> bool:
    pairs = seen.pairs
    pairs.sizes[NEEDED] = min(pairs.sizes[USED] + max_items + 1, pairs.block.size + 1)
    return (pairs.sizes[NEEDED] <= len(pairs.table)) & has_room(seen.successors, 1, 1)


@inline
def count_outcome(seen: StepCounts, outcome: StepOutcome) -> None:
    state, clicked = outcome.state, outcome.item if outcome.item >= 0 else seen.no_click
    for item in outcome.examined:
        _add(seen.pairs, state, item, EXAMINED)
    if outcome.item < 0:
        _add(seen.pairs, state, clicked, EXAMINED)
    _add(seen.pairs, state, clicked, CLICKS)
    count_transition(seen.successors, state, clicked, outcome.next_state, 1)
    if seen.visits[state] == 0:
        seen.visited[seen.totals[0]] = state
        seen.totals[0] += 1
    seen.visits[state] += 1
    seen.totals[1] += 1


@inline
def _add(pairs: Pairs, state: int, item: int, column: int) -> None:
    if pairs.block[state, item >> _SHIFT] == 0:
        pairs.block[state, item >> _SHIFT] = _new_block(pairs.table, pairs.sizes)
    pairs.table[pairs.block[state, item >> _SHIFT], column + (item & LANES - 1)] += 1


@subroutine
def _new_block(table: Floats, sizes: Ints) -> int:
    for column in range(0, table.shape[1], LANES):
        store(table[sizes[USED]], column, load(table, column))
    sizes[USED] += 1
    return sizes[USED] - 1
