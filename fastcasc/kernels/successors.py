"""Counts of transitions that grow with what was seen.

A state's items form groups of LANES. A group has one entry for each next state that any of its items led to, in
rising order, with a lane for each item. Entries lie in one pool, where a group that is full moves to a place twice
as large. A kernel cannot allocate, so it asks `has_room` first, and returns to Python for a larger pool.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline, subroutine
from fastcasc.kernels.lanes import LANES, count_bits, lane_array, padded
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.rows import Rows, rows_from_entries

FEW_STATES = 64  # up to so many, a set of states is one word, and dense tables are the faster ones
USED, LONGEST, NEEDED = range(3)
_FIRST_POOL = 2048


class Layout(NamedTuple):
    """What a learner asks of the pool."""

    columns: int = 0  # of its own, LANES wide each, beside each entry's counts
    lists_all: bool = False  # whether, of few states, a group lists all from its first click on


class Successors(NamedTuple):
    first: Indices  # (S, groups) where a group's entries begin
    length: Indices
    members: Ints  # (S, groups) of few states, the next states as bits
    clicked: Indices  # (S, groups) a state's groups that have entries, each as its first item
    n_clicked: Indices  # (S,)
    next_state: Indices  # (pool,)
    counts: Floats  # (pool, LANES)
    columns: Floats  # (pool, columns x LANES) 0 in a new entry
    sizes: Ints  # the pool's used part, the longest group, and the pool that `has_room` missed
    lists_all: bool


def new_successors(n_states: int, width: int, layout: Layout) -> Successors:
    shape = n_states, padded(width) // LANES
    (first, length, clicked), pool = np.zeros((3, *shape), np.uint32), min(_FIRST_POOL, 3 * n_states**2 * shape[1])
    entries = np.zeros(pool, np.uint32), lane_array(pool, LANES), lane_array(pool, layout.columns * LANES)
    groups = first, length, np.zeros(shape, np.int64), clicked, np.zeros(n_states, np.uint32)
    return Successors(*groups, *entries, np.zeros(3, np.int64), layout.lists_all and n_states <= FEW_STATES)


def entry_bytes(successors: Successors) -> int:
    return 4 + 8 * (LANES + successors.columns.shape[1])


def resized(old: Successors, pool: int) -> Successors:
    columns = lane_array(pool, old.columns.shape[1])
    new = old._replace(next_state=np.zeros(pool, np.uint32), counts=lane_array(pool, LANES), columns=columns)
    for name in ("next_state", "counts", "columns"):
        getattr(new, name)[: old.sizes[USED]] = getattr(old, name)[: old.sizes[USED]]
    return new


def counted_rows(successors: Successors, width: int) -> Rows:
    (n_states, n_groups), lengths = successors.first.shape, successors.length.ravel().astype(np.int64)
    group = np.repeat(np.arange(len(lengths)), lengths)
    entry = (successors.first.ravel() - lengths.cumsum() + lengths)[group] + np.arange(len(group))
    index, lane = np.nonzero((successors.counts > 0)[entry])
    row, entry = group[index] // n_groups * width + group[index] % n_groups * LANES + lane, entry[index]
    counts = successors.counts[entry, lane].astype(np.int64)
    return rows_from_entries(n_states, width - 1, row, successors.next_state[entry], counts)


@inline
def has_room(successors: Successors, groups: int, moves: int) -> bool:
    """Whether so many groups could each take so many new entries."""
    n_states, sizes = len(successors.first), successors.sizes
    length = n_states if successors.lists_all else min(n_states, sizes[LONGEST] + min(moves, n_states))
    # A group's places double up to its last, so they add up to under four times its length, and three times S.
    sizes[NEEDED] = min(sizes[USED] + 4 * groups * length, 3 * n_states * successors.first.size)
    return sizes[NEEDED] <= len(successors.next_state)


@inline
def entries_of(successors: Successors, state: int, item: int) -> range:
    """The entries of the item's group."""
    first = int(successors.first[state, item // LANES])
    return range(first, first + int(successors.length[state, item // LANES]))


@inline
def clicked_groups(successors: Successors, state: int) -> Indices:
    """The first item of each group in which some item was clicked."""
    return successors.clicked[state][: successors.n_clicked[state]]


@inline
def place_of(successors: Successors, state: int, group: int, next_state: int) -> tuple[int, bool]:
    """How many of a group's entries come before this next state, and whether it has one."""
    if len(successors.first) <= FEW_STATES:
        members = successors.members[state, group]
        return count_bits(members & ~(-1 << next_state)), members >> next_state & 1 != 0
    first, length = successors.first[state, group], int(successors.length[state, group])
    low, high = 0, length
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if successors.next_state[first + middle] < next_state else (low, middle)
    return low, low < length and successors.next_state[first + low] == next_state


@inline
def count_transition(successors: Successors, state: int, item: int, next_state: int, times: int) -> None:
    place, is_listed = place_of(successors, state, item // LANES, next_state)
    if not is_listed:
        place = _insert(successors, state, item // LANES, place, next_state)
    successors.counts[successors.first[state, item // LANES] + place, item % LANES] += times


@subroutine
def _insert(successors: Successors, state: int, group: int, place: int, next_state: int) -> int:
    """Make an entry for the next state, and return its place."""
    n_states, sizes = len(successors.first), successors.sizes
    old, length = int(successors.first[state, group]), int(successors.length[state, group])
    first, added = old, n_states if successors.lists_all else 1
    if length == 0:
        successors.clicked[state, successors.n_clicked[state]] = group * LANES
        successors.n_clicked[state] += 1
    if length & (length - 1) == 0:  # full
        first = successors.first[state, group] = sizes[USED]
        sizes[USED] += min(max(2 * length, added), n_states)
    successors.length[state, group], sizes[LONGEST] = length + added, max(sizes[LONGEST], length + added)
    successors.members[state, group] |= -1 if successors.lists_all else 1 << (next_state & 63)
    for at in range(length + added - 1, -1 if first != old else place - 1, -1):
        source, is_new = old + at - (at > place), at == place or successors.lists_all
        new_state = at if successors.lists_all else next_state
        successors.next_state[first + at] = new_state if is_new else successors.next_state[source]
        for table in (successors.counts, successors.columns):
            for column in range(table.shape[1]):
                table[first + at, column] = 0.0 if is_new else table[source, column]
    return next_state if successors.lists_all else place
