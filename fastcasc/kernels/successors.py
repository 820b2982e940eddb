"""A planner's counts of transitions, which take room only for the next states that were seen.

A state's items form groups of eight, so that a planner can work on a group at once. A group has one entry for each next
state that any of its items led to, in rising order. An entry holds eight counts, and any numbers of the learner's.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import LANES, Lanes, count_bits, load, padded, store
from fastcasc.compiler.memory import flat
from fastcasc.kernels import pools
from fastcasc.kernels.pools import FIRST, KEY, LENGTH, LONGEST, NEEDED, USED, Pool, new_pool
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import Task
from fastcasc.model.rows import Rows, rows_from_entries

FEW_STATES = 64  # up to so many, a set of states fits in one word, and dense tables are the faster ones


def is_small(task: Task) -> bool:
    """Whether a dense table (S, N+1, S) is the faster form."""
    return task.n_states <= FEW_STATES and task.n_states**2 * (task.n_items + 1) <= 2**22


class Layout(NamedTuple):
    """What a built-in planner asks of a run. Such a planner's memory is recognised by having this as `layout`."""

    columns: int = 0  # how many numbers of its own it keeps beside each count
    lists_all: bool = False  # whether a group gets entries for all states at its first click, if states are few
    all_states: bool = False  # whether it needs values for states that no user reaches, to imagine unseen moves


class Successors(NamedTuple):
    """An entry has the same row in all three pools, which share their `sizes`."""

    extents: Indices  # (S x groups, 2) where each group's entries lie
    members: Ints  # (S x groups,) each group's next states as bits, if states are few
    clicked: Indices  # (S, groups) a state's groups that have entries, each as `group_of` numbers it
    n_clicked: Indices  # (S,)
    next_states: Pool  # (room, 1)
    counts: Pool  # (room, LANES)
    columns: Pool  # (room, columns x LANES) the learner's numbers; 0 in a new entry
    first_column: int  # where several planners share the counts, the first column of the one at work
    lists_all: bool


def new_successors(n_states: int, width: int, layout: Layout) -> Successors:
    n_groups = padded(width) // LANES  # in each state
    size = n_states * n_groups
    most_rows = 1 + 4 * n_states * size
    next_states = new_pool([0], np.uint32, most_rows)
    counts, columns = (
        new_pool(np.zeros(count * LANES), np.float64, most_rows)._replace(sizes=next_states.sizes)
        for count in (1, layout.columns)
    )
    return Successors(
        extents=np.zeros((size, 2), np.uint32),
        members=np.zeros(size, np.int64),
        clicked=np.zeros((n_states, n_groups), np.uint32),
        n_clicked=np.zeros(n_states, np.uint32),
        next_states=next_states,
        counts=counts,
        columns=columns,
        first_column=0,
        lists_all=layout.lists_all and n_states <= FEW_STATES,
    )


def most_successor_bytes(successors: Successors, steps: int) -> int:
    """The bytes that `steps` steps can add, if each makes a new transition."""
    entry_bytes = sum(pool.entry_bytes for pool in (successors.next_states, successors.counts, successors.columns))
    return 4 * entry_bytes * min(steps, len(successors.clicked) * len(successors.extents))


def counted_rows(successors: Successors, width: int) -> Rows:
    counts = successors.counts.table
    group, entry = pools.rows_in(successors.extents)
    index, lane = np.nonzero((counts > 0)[entry])
    state, item = divmod(group[index] * LANES + lane, padded(width))
    entry = entry[index]
    entries = state * width + item, successors.next_states.table[entry, KEY], counts[entry, lane].astype(np.int64)
    return rows_from_entries(len(successors.clicked), width - 1, *entries)


def counted_entries(successors: Successors, width: int) -> Ints:
    """Rows of (state, item, next state, times). Counted afresh, they give the same order of `clicked_groups`."""
    rows = counted_rows(successors, width)
    clicked = successors.clicked
    groups = clicked[np.arange(clicked.shape[1]) < successors.n_clicked[:, None]]
    rank = np.zeros(clicked.size, int)
    rank[groups // LANES] = np.arange(len(groups))
    state, item = divmod(rows.row, width)
    order = rank[state * clicked.shape[1] + item // LANES].argsort(kind="stable")
    return np.column_stack([state, item, rows.next_state, rows.value])[order]


@inline
def from_column(successors: Successors, column: int) -> Successors:
    """The same counts, for a planner whose own columns begin at this one."""
    extents, members, clicked, n_clicked, next_states, counts, columns, _, lists_all = successors
    return Successors(extents, members, clicked, n_clicked, next_states, counts, columns, column, lists_all)


@inline
def has_room(successors: Successors, groups: int, moves: int) -> bool:
    """Whether so many groups could each take so many new entries."""
    n_states = len(successors.clicked)
    sizes = successors.next_states.sizes
    length = n_states if successors.lists_all else min(n_states, sizes[LONGEST] + min(moves, n_states))
    # A group's places double, so they add up to under four times its length.
    sizes[NEEDED] = min(sizes[USED] + 4 * groups * length, 1 + 4 * n_states * len(successors.extents))
    room = min(len(successors.next_states.table), min(len(successors.counts.table), len(successors.columns.table)))
    return sizes[NEEDED] <= room


@inline
def group_of(successors: Successors, state: int, item: int) -> int:
    """The number of an item's group: its first item's flat index in a table (S, padded width), as `load` takes it."""
    return state * successors.clicked.shape[1] * LANES + (item & -LANES)


@inline
def clicked_groups(successors: Successors, state: int) -> Indices:
    """The state's groups in which some item was clicked."""
    return successors.clicked[state][: successors.n_clicked[state]]


@inline
def entries_of(successors: Successors, group: int) -> range:
    first = int64(flat(successors.extents)[group // LANES * 2 + FIRST])
    return range(first, first + int64(flat(successors.extents)[group // LANES * 2 + LENGTH]))


@inline
def next_state_of(successors: Successors, entry: int) -> int:
    return int64(flat(successors.next_states.table)[entry])


@inline
def moves_of_item(successors: Successors, entry: int, item: int) -> float:
    """How often a click on the item led to the entry's state."""
    return flat(successors.counts.table)[entry * LANES + item % LANES]


@inline
def moves_of_group(successors: Successors, entry: int) -> Lanes:
    return load(successors.counts.table, entry * LANES)


@inline
def own_number(successors: Successors, entry: int, column: int, item: int) -> float:
    """One item's number in a column of the learner's."""
    return successors.columns.table[entry, (successors.first_column + column) * LANES + item % LANES]


@inline
def set_own_number(successors: Successors, entry: int, column: int, item: int, number: float) -> None:
    successors.columns.table[entry, (successors.first_column + column) * LANES + item % LANES] = number


@inline
def own_numbers(successors: Successors, entry: int, column: int) -> Lanes:
    """The whole group's numbers in a column of the learner's."""
    table = successors.columns.table
    return load(table, entry * table.shape[1] + (successors.first_column + column) * LANES)


@inline
def set_own_numbers(successors: Successors, entry: int, column: int, numbers: Lanes) -> None:
    table = successors.columns.table
    store(table, entry * table.shape[1] + (successors.first_column + column) * LANES, numbers)


@inline
def entry_for(successors: Successors, group: int, next_state: int) -> tuple[int, bool]:
    """Where a next state's entry is or belongs, and whether it is there."""
    first = int64(flat(successors.extents)[group // LANES * 2 + FIRST])
    if len(successors.clicked) <= FEW_STATES:
        members = successors.members[group // LANES]
        return first + count_bits(members & ~(-1 << next_state)), members >> next_state & 1 != 0
    listed = pools.sorted_row(successors.next_states, successors.extents[group // LANES])
    at = pools.search(listed, next_state)
    return first + at, at < len(listed) and listed[at, KEY] == next_state


@inline
def count_transition(successors: Successors, state: int, item: int, next_state: int, times: int) -> None:
    group = group_of(successors, state, item)
    entry, is_listed = entry_for(successors, group, next_state)
    if not is_listed:
        entry = _insert(successors, state, group, entry, next_state)
    flat(successors.counts.table)[entry * LANES + item % LANES] += times


@subroutine
def _insert(successors: Successors, state: int, group: int, entry: int, next_state: int) -> int:
    """Make an entry for the next state where it belongs, and return where that is now."""
    extent = successors.extents[group // LANES]
    next_states = successors.next_states
    if extent[LENGTH] == 0:
        successors.clicked[state, successors.n_clicked[state]] = group
        successors.n_clicked[state] += 1
    if successors.lists_all:  # rows that were never handed out hold zeros
        pools.lengthen(next_states, extent, len(successors.clicked))
        for other in range(len(successors.clicked)):
            next_states.table[extent[FIRST] + other, KEY] = other
        successors.members[group // LANES] = -1
        return int64(extent[FIRST]) + next_state
    old_first = pools.lengthen(next_states, extent, extent[LENGTH] + 1)
    at = entry - old_first
    pools.open_gap(next_states.table, extent, old_first, at)
    pools.open_gap(successors.counts.table, extent, old_first, at)
    pools.open_gap(successors.columns.table, extent, old_first, at)
    next_states.table[extent[FIRST] + at, KEY] = next_state
    successors.members[group // LANES] |= 1 << (next_state & 63)
    return int64(extent[FIRST]) + at
