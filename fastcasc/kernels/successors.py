"""Counts of transitions that grow with what was seen.

A state's items form groups of LANES. A group has one entry for each next state that any of its items led to, in
rising order, with a lane for each item. Entries lie in one pool, where a group that is full moves to a place twice
as large. A kernel cannot allocate, so it asks `has_room` first, and returns to Python for a larger pool.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import LANES, count_bits, lane_array, load, padded, splat, store
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task
from fastcasc.model.rows import Rows, rows_from_entries

FEW_STATES = 64  # up to so many, a set of states is one word, and dense tables are the faster ones
USED, LONGEST, NEEDED = range(3)
_FIRST_POOL = 2048


def is_small(task: Task) -> bool:
    """Whether a dense table (S, N+1, S) is the faster form."""
    return task.n_states <= FEW_STATES and task.n_states**2 * (task.n_items + 1) <= 2**22


class Layout(NamedTuple):
    """What a built-in planner asks of a run. Its memory has this as `layout`, by which it is known for one."""

    columns: int = 0  # of its own, LANES wide each, beside each entry's counts
    lists_all: bool = False  # whether, of few states, a group lists all from its first click on
    all_states: bool = False  # whether it needs values for states that no user reaches, to imagine unseen moves


class Successors(NamedTuple):
    first: Indices  # (S x groups,) where a group's entries begin
    length: Indices
    members: Ints  # likewise: of few states, the next states as bits
    clicked: Indices  # (S, groups) a state's groups that have entries, each as a flat index into (S, padded width)
    n_clicked: Indices  # (S,)
    next_state: Indices  # (pool,)
    counts: Floats  # (pool x LANES,)
    columns: Floats  # (columns, pool x LANES) 0 in a new entry
    sizes: Ints  # the pool's used part, the longest group, and the pool that `has_room` missed
    lists_all: bool

    @property
    def pool(self) -> np.ndarray:
        return self.next_state

    @property
    def entry_bytes(self) -> int:
        return 4 + 8 * LANES * (1 + len(self.columns))

    def resized(self, pool: int) -> "Successors":
        used = self.sizes[USED]
        new = self._replace(
            next_state=np.zeros(pool, np.uint32),
            counts=lane_array(pool * LANES),
            columns=lane_array(len(self.columns), pool * LANES),
        )
        new.next_state[:used] = self.next_state[:used]
        new.counts[: used * LANES] = self.counts[: used * LANES]
        new.columns[:, : used * LANES] = self.columns[:, : used * LANES]
        return new


def new_successors(n_states: int, width: int, layout: Layout) -> Successors:
    n_groups = padded(width) // LANES  # of a state
    size = n_states * n_groups
    pool = min(_FIRST_POOL, 3 * n_states * size)
    return Successors(
        first=np.zeros(size, np.uint32),
        length=np.zeros(size, np.uint32),
        members=np.zeros(size, np.int64),
        clicked=np.zeros((n_states, n_groups), np.uint32),
        n_clicked=np.zeros(n_states, np.uint32),
        next_state=np.zeros(pool, np.uint32),
        counts=lane_array(pool * LANES),
        columns=lane_array(layout.columns, pool * LANES),
        sizes=np.zeros(3, np.int64),
        lists_all=layout.lists_all and n_states <= FEW_STATES,
    )


def counted_rows(successors: Successors, width: int) -> Rows:
    lengths = successors.length.astype(np.int64)
    counts = successors.counts.reshape(-1, LANES)
    group = np.repeat(np.arange(len(lengths)), lengths)
    entry = (successors.first - lengths.cumsum() + lengths)[group] + np.arange(len(group))
    index, lane = np.nonzero((counts > 0)[entry])
    state, item = divmod(group[index] * LANES + lane, padded(width))
    entry = entry[index]
    entries = state * width + item, successors.next_state[entry], counts[entry, lane].astype(np.int64)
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
    """The same, without the earlier columns."""
    first, length, members, clicked, n_clicked, next_state, counts, columns, sizes, lists_all = successors
    return Successors(
        first, length, members, clicked, n_clicked, next_state, counts, columns[column:], sizes, lists_all
    )


@inline
def has_room(successors: Successors, groups: int, moves: int) -> bool:
    """Whether so many groups could each take so many new entries."""
    n_states = len(successors.clicked)
    sizes = successors.sizes
    length = n_states if successors.lists_all else min(n_states, sizes[LONGEST] + min(moves, n_states))
    # A group's places double up to its last, so they add up to under four times its length, and three times S.
    sizes[NEEDED] = min(sizes[USED] + 4 * groups * length, 3 * n_states * len(successors.first))
    return sizes[NEEDED] <= len(successors.next_state)


@inline
def group_of(successors: Successors, state: int, item: int) -> int:
    """A group goes by its first item's flat index in a table (S, padded width), which is what `load` takes."""
    return state * successors.clicked.shape[1] * LANES + (item & -LANES)


@inline
def clicked_groups(successors: Successors, state: int) -> Indices:
    """The groups in which some item was clicked."""
    return successors.clicked[state][: successors.n_clicked[state]]


@inline
def entries_of(successors: Successors, group: int) -> range:
    first = int64(successors.first[group // LANES])
    return range(first, first + int64(successors.length[group // LANES]))


@inline
def entry_for(successors: Successors, group: int, next_state: int) -> tuple[int, bool]:
    """Where a next state's entry is or belongs, and whether it is there."""
    low = int64(successors.first[group // LANES])
    if len(successors.clicked) <= FEW_STATES:
        members = successors.members[group // LANES]
        return low + count_bits(members & ~(-1 << next_state)), members >> next_state & 1 != 0
    high = end = low + int64(successors.length[group // LANES])
    while low < high:
        middle = (low + high) >> 1
        if successors.next_state[middle] < next_state:
            low = middle + 1
        else:
            high = middle
    return low, low < end and successors.next_state[low] == next_state


@inline
def count_transition(successors: Successors, state: int, item: int, next_state: int, times: int) -> None:
    group = group_of(successors, state, item)
    entry, is_listed = entry_for(successors, group, next_state)
    if not is_listed:
        entry = _insert(successors, state, group, entry, next_state)
    successors.counts[entry * LANES + item % LANES] += times


@subroutine
def _insert(successors: Successors, state: int, group: int, entry: int, next_state: int) -> int:
    """Make an entry for the next state, and return where it is."""
    index = group // LANES
    length = int64(successors.length[index])
    place = entry - int64(successors.first[index])
    if length == 0:
        successors.clicked[state, successors.n_clicked[state]] = group
        successors.n_clicked[state] += 1
    if successors.lists_all:
        first = _lengthen(successors, index, len(successors.clicked))
        for other in range(len(successors.clicked)):
            _start_entry(successors, first + other, other)
        successors.members[index] = -1
        return first + next_state
    first = _lengthen(successors, index, length + 1)
    for later in range(first + length, first + place, -1):
        _copy_entry(successors, later - 1, later)
    _start_entry(successors, first + place, next_state)
    successors.members[index] |= 1 << (next_state & 63)
    return first + place


@inline
def _lengthen(successors: Successors, index: int, new_length: int) -> int:
    """Move a group to the pool's end if its place is full. Returns where it begins."""
    sizes = successors.sizes
    length = int64(successors.length[index])
    if length & (length - 1) == 0:  # 0, or a power of two
        for at in range(length):
            _copy_entry(successors, successors.first[index] + at, sizes[USED] + at)
        successors.first[index] = sizes[USED]
        sizes[USED] += min(max(2 * length, new_length), len(successors.clicked))
    successors.length[index] = new_length
    sizes[LONGEST] = max(sizes[LONGEST], new_length)
    return int64(successors.first[index])


@inline
def _copy_entry(successors: Successors, source: int, target: int) -> None:
    successors.next_state[target] = successors.next_state[source]
    store(successors.counts, target * LANES, load(successors.counts, source * LANES))
    for column in range(len(successors.columns)):
        store(successors.columns[column], target * LANES, load(successors.columns[column], source * LANES))


@inline
def _start_entry(successors: Successors, entry: int, next_state: int) -> None:
    successors.next_state[entry] = next_state
    store(successors.counts, entry * LANES, splat(0.0))
    for column in range(len(successors.columns)):
        store(successors.columns[column], entry * LANES, splat(0.0))
