"""Groups of a state's tried items with equal counts and reward, so that a bandit computes one index for each.

The members of a group share an index, and are chained by rising item. A state's groups lie side by side, eight to a row
of a pool, with the learner's numbers beside them. Equal items may be in several groups, which only costs time.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import LANES, float_bits
from fastcasc.compiler.memory import move_rows
from fastcasc.kernels.pools import NEEDED, USED, Pool, can_take, new_pool, take
from fastcasc.kernels.step_counts import StepCounts
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

FIRST_MEMBER = 0  # each column has a place for each of a row's groups. Members go by their pairs' numbers
LAST_MEMBER = 2 * LANES
ITEM, PREVIOUS, NEXT, GROUP = range(4)  # columns of `members`; GROUP holds only for a first or last member
FIRST_ROW, COUNT, ROOM, VISITS = range(4)  # columns of `extents`; VISITS are those the groups account for
_RECENT = 2**14
_MIXER = 0x2545F4914F6CDD1D


class Groups(NamedTuple):
    rows: Pool
    members: Pool  # a row for each pair of the counts; ITEM holds the item plus 1, so that 0 is no member
    extents: Ints  # (S, 4)
    recent: Ints  # by a hash of a state, counts and a reward: the group that such an item last joined
    n_pairs: Ints  # the sizes of the counts' pairs
    first_count: int  # the columns of the pairs that an index depends on
    end_count: int
    n_items: int
    max_items: int


def new_groups(task: Task, seen: StepCounts, n_columns: int, counts: range) -> Groups:
    return Groups(
        rows=new_pool(np.zeros(n_columns * LANES), np.float64),
        members=new_pool([0, 0, 0, 0], np.uint32),
        extents=np.tile(np.array([0, 0, 0, -1], np.int64), (task.n_states, 1)),
        recent=np.zeros(_RECENT, np.int64),
        n_pairs=seen.pairs.sizes,
        first_count=counts.start,
        end_count=counts.stop,
        n_items=task.n_items,
        max_items=task.max_items,
    )


def most_group_bytes(groups: Groups, steps: int) -> int:
    pairs = min(steps * groups.max_items, len(groups.extents) * groups.n_items)
    return pairs * (groups.members.entry_bytes + 4 * groups.rows.entry_bytes // LANES)


@inline
def has_room_for_groups(groups: Groups) -> bool:
    """Whether there is room for all groups of one state, whose room doubles as it fills, and for one step's pairs."""
    members = groups.members
    members.sizes[USED] = len(members.table)
    members.sizes[NEEDED] = groups.n_pairs[USED] + groups.max_items + 1
    return can_take(groups.rows, 4 * (groups.n_items // LANES + 1)) & (members.sizes[NEEDED] <= len(members.table))


@inline
def start_afresh(groups: Groups, state: int, visits: int) -> bool:
    """Empty a state's groups if they are out of date, and return whether they were.

    They can be, since they are formed at first need, and a user's learner may skip `observe`.
    """
    extent = groups.extents[state]
    if extent[VISITS] == visits:
        return False
    extent[VISITS] = visits
    extent[COUNT] = 0
    return True


@inline
def follow_visit(groups: Groups, state: int, visits: int) -> bool:
    """Whether the state's groups lack only the last visit. If so it counts as added, and the caller must add it."""
    is_next = groups.extents[state, VISITS] == visits - 1
    groups.extents[state, VISITS] += is_next
    return is_next


@inline
def rows_of(groups: Groups, state: int) -> Floats:
    extent = groups.extents[state]
    return groups.rows.table[extent[FIRST_ROW] : extent[FIRST_ROW] + (extent[COUNT] + LANES - 1) // LANES]


@inline
def numbers_of(groups: Groups, state: int, group: int) -> Floats:
    """A view of one group's numbers, to be indexed by column."""
    return groups.rows.table[groups.extents[state, FIRST_ROW] + group // LANES][group % LANES :]


@inline
def item_of(groups: Groups, pair: int) -> int:
    return int64(groups.members.table[pair, ITEM]) - 1


@subroutine
def _double_room(groups: Groups, state: int) -> None:
    extent = groups.extents[state]
    room = max(2 * extent[ROOM], 1)
    first = take(groups.rows, room)
    move_rows(groups.rows.table, first, extent[FIRST_ROW], extent[ROOM])
    extent[FIRST_ROW] = first
    extent[ROOM] = room


@inline
def found_group(groups: Groups, state: int, pair: int, item: int) -> int:
    """Start a new group with this pair as its only member, and return the group's number."""
    extent = groups.extents[state]
    group = extent[COUNT]
    if group == extent[ROOM] * LANES:
        _double_room(groups, state)
    extent[COUNT] += 1
    numbers_of(groups, state, group)[FIRST_MEMBER] = pair
    member = groups.members.table[pair]
    member[ITEM] = item + 1
    member[PREVIOUS] = member[NEXT] = 0
    member[GROUP] = group
    return group


@inline
def join(groups: Groups, pairs: Floats, rewards: Floats, state: int, pair: int, item: int) -> int:
    """Put a pair in a group of its equals, or in a new one. Returns the group if it is new, and else -1."""
    key = state * _MIXER + float_bits(rewards[item])
    for column in range(groups.first_count, groups.end_count):
        key = (key ^ key >> 32) * _MIXER + float_bits(pairs[pair, column])
    slot = (key ^ key >> 32) * _MIXER >> 40 & _RECENT - 1
    group = groups.recent[slot]
    if group < groups.extents[state, COUNT]:
        last = int64(numbers_of(groups, state, group)[LAST_MEMBER])
        is_equal = rewards[item_of(groups, last)] == rewards[item]
        for column in range(groups.first_count, groups.end_count):
            is_equal &= pairs[last, column] == pairs[pair, column]
        if is_equal and _insert(groups, state, group, pair, item):
            return -1
    group = groups.recent[slot] = found_group(groups, state, pair, item)
    numbers_of(groups, state, group)[LAST_MEMBER] = pair
    return group


@inline
def _insert(groups: Groups, state: int, group: int, pair: int, item: int) -> bool:
    """Chain a pair into a group if it belongs near the end, as is usual, and return whether it did."""
    after = 0
    before = int64(numbers_of(groups, state, group)[LAST_MEMBER])
    for _ in range(2 * groups.max_items):
        if item_of(groups, before) < item:
            groups.members.table[pair, ITEM] = item + 1
            _chain(groups, state, group, before, pair)
            _chain(groups, state, group, pair, after)
            return True
        after = before
        before = int64(groups.members.table[before, PREVIOUS])
    return False


@inline
def _chain(groups: Groups, state: int, group: int, before: int, after: int) -> None:
    """Make two members neighbours. The pair 0 stands for either end."""
    members = groups.members.table
    members[before, NEXT] = after
    members[after, PREVIOUS] = before
    if before == 0 or after == 0:
        numbers_of(groups, state, group)[LAST_MEMBER if after == 0 else FIRST_MEMBER] = before + after
        members[before + after, GROUP] = group


@inline
def leave(groups: Groups, state: int, pair: int) -> None:
    """Take a pair out of its group, if it is in one. The state's last group replaces a group that becomes empty."""
    members = groups.members.table
    if members[pair, ITEM] == 0:
        return
    group = int64(members[pair, GROUP])
    before = int64(members[pair, PREVIOUS])
    after = int64(members[pair, NEXT])
    if before + after > 0:
        _chain(groups, state, group, before, after)
        return
    groups.extents[state, COUNT] -= 1
    last = numbers_of(groups, state, groups.extents[state, COUNT])
    numbers = numbers_of(groups, state, group)
    for column in range(0, groups.rows.table.shape[1], LANES):
        numbers[column] = last[column]
    members[int64(numbers[FIRST_MEMBER]), GROUP] = group
    members[int64(numbers[LAST_MEMBER]), GROUP] = group
