"""For IntervalVI, find the most or least favourable transition row within the confidence intervals.

The time taken grows with the number of next states seen, not with S.

A row starts from its intervals' lower ends, and gives the mass that is left to the states in order of value. All
states that it never led to share one interval [0, u], so a run of them is filled at once, from prefix sums.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    floor,
    gather,
    lane_array,
    largest,
    load,
    minimum,
    splat,
    store,
    where_above,
    where_equal,
)
from fastcasc.kernels.sorting import sort_descending
from fastcasc.kernels.successors import (
    FEW_STATES,
    Layout,
    Successors,
    entries_of,
    group_of,
    next_state_of,
    own_numbers,
    set_own_number,
)
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task

LAYOUT = Layout(columns=2, lists_all=True, all_states=True)
LOWER_END, WIDTH = 0, 1  # of an entry's interval; both are 0 for an item that never led there


class RowIntervals(NamedTuple):
    """Two numbers for each transition row, (S, N+1) each. The seen states' intervals are stored with their counts."""

    unseen: Floats  # u, the upper end for a next state never seen
    spare: Floats  # the mass that the lower ends leave


def new_row_intervals(task: Task) -> RowIntervals:
    return RowIntervals(*lane_array(2, task.n_states, task.n_items + 1, fill=1.0))


@inline
def store_interval(successors: Successors, entry: int, item: int, low: float, high: float) -> None:
    """Store the confidence interval of the chance that the item leads to the entry's state."""
    set_own_number(successors, entry, LOWER_END, item, low)
    set_own_number(successors, entry, WIDTH, item, high - low)


class StatesByValue(NamedTuple):
    """For each step, the next states from the most to the least preferred."""

    order: Indices  # (H, S) by descending value
    rank: Indices  # (H, S) of each state
    value: Floats  # (H, S) at each rank
    depth: Ints  # (H,) the last rank that any row has given spare mass to
    distance: Floats  # (S,) of each rank's value from the first's, at the step under way
    below: Floats  # (S+1,) the sum of the distances before each rank
    entries: Indices  # (S,) scratch space: a group's entries, by rank
    merit: Floats  # (S,) scratch space: minus each entry's rank, as the sort key
    prefers_low: bool


def new_states_by_value(task: Task, prefers_low: bool) -> StatesByValue:
    horizon, n_states = task.horizon, task.n_states
    order, rank = np.tile(np.arange(n_states, dtype=np.uint32), (2, horizon, 1))
    return StatesByValue(
        order=order,
        rank=rank,
        value=np.zeros((horizon, n_states)),
        depth=np.full(horizon, n_states if n_states <= FEW_STATES else 0, np.int64),
        distance=np.zeros(n_states),
        below=np.zeros(n_states + 1),
        entries=np.zeros(n_states, np.uint32),
        merit=np.zeros(n_states),
        prefers_low=prefers_low,
    )


@inline
def rank_states(ranking: StatesByValue, step: int, values: Floats) -> bool:
    """Rank the next step's values. Returns whether that changed anything that rows have given spare mass to."""
    order = ranking.order[step]
    last = len(values) - 1
    is_new = False
    sort_descending(order, values)
    for rank in range(len(values)):
        state = order[last - rank if ranking.prefers_low else rank]
        if rank <= ranking.depth[step]:
            is_new |= (ranking.rank[step, state] != rank) | (ranking.value[step, rank] != values[state])
        ranking.rank[step, state] = rank
        ranking.value[step, rank] = values[state]
        ranking.distance[rank] = abs(values[state] - ranking.value[step, 0])
        ranking.below[rank + 1] = ranking.below[rank] + ranking.distance[rank]
    return is_new


@inline
def least_distance(rows: RowIntervals, successors: Successors, ranking: StatesByValue, step: int, group: int) -> Lanes:
    """Return, for eight items, the least distance that the mean next value can have from the first rank's value.

    Distances are used so that equal next values give exact ties.
    """
    unseen = load(rows.unseen, group)
    spare = load(rows.spare, group)
    mean = splat(0.0)
    entries = entries_of(successors, group)
    n_states = len(ranking.distance)
    filled = 0
    length = entries.stop - entries.start
    if successors.lists_all:
        for rank in range(length if ranking.distance[n_states - 1] > 0 else 0):
            target = ranking.order[step, n_states - 1 - rank if ranking.prefers_low else rank]
            spare, mean = _fill_entry(successors, entries.start + target, unseen, spare, mean, ranking, rank)
        return mean
    for index in range(length):
        ranking.entries[index] = index
        ranking.merit[index] = -float(ranking.rank[step, next_state_of(successors, entries.start + index)])
    sort_descending(ranking.entries[:length], ranking.merit)
    for index in range(length + 1):
        rank = int64(-ranking.merit[ranking.entries[index]]) if index < length else n_states
        if exceeds(spare, 0.0):
            spare, mean = _fill_unseen(ranking, step, filled, rank, unseen, spare, mean)
        if index < length:
            entry = entries.start + ranking.entries[index]
            spare, mean = _fill_entry(successors, entry, unseen, spare, mean, ranking, rank)
        filled = rank + 1
    return mean


@inline
def least_distance_of_item(
    rows: RowIntervals, successors: Successors, ranking: StatesByValue, step: int, state: int, item: int, spare: Floats
) -> float:
    """Return one item's `least_distance`. Its whole group costs no more, and is computed into the array `spare`."""
    store(spare, 0, least_distance(rows, successors, ranking, step, group_of(successors, state, item)))
    return spare[item % LANES]


@inline
def _fill_unseen(
    ranking: StatesByValue, step: int, begin: int, end: int, unseen: Lanes, spare: Lanes, mean: Lanes
) -> tuple[Lanes, Lanes]:
    """Give spare mass to the unseen states of ranks `begin` to `end` - 1: u to each in turn, until none is left."""
    whole = minimum(floor(spare / unseen), end - begin)
    spare = where_above(spare, whole * unseen, spare - whole * unseen, 0.0)
    rest = where_equal(whole, end - begin, 0.0, spare)
    mean += unseen * (gather(ranking.below, begin, whole) - ranking.below[begin])
    last = len(ranking.distance) - 1
    first = min(begin, last)
    mean += rest * gather(ranking.distance, first, minimum(whole, last - first))
    ranking.depth[step] = max(ranking.depth[step], begin + int64(largest(whole)))
    return spare - rest, mean


@inline
def _fill_entry(
    successors: Successors, entry: int, unseen: Lanes, spare: Lanes, mean: Lanes, ranking: StatesByValue, rank: int
) -> tuple[Lanes, Lanes]:
    width = own_numbers(successors, entry, WIDTH)
    extra = minimum(where_equal(width, 0.0, unseen, width), spare)
    return spare - extra, mean + (own_numbers(successors, entry, LOWER_END) + extra) * ranking.distance[rank]
