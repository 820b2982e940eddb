"""One state's counts, spread out over all its items so that they can be read in lanes."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, splat, store
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, N_STEPS, StepCounts, pair_number, pairs_of
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task


class StateCounts(NamedTuple):
    examined: Floats  # (N+1,)
    clicks: Floats
    filled_at: Ints  # (3,) the state, its visits, and the steps counted


def new_state_counts(task: Task) -> StateCounts:
    examined, clicks = lane_array(2, task.n_items + 1)
    return StateCounts(examined, clicks, np.full(3, -1, np.int64))


@inline
def spread_out(seen: StepCounts, state: int, counts: StateCounts, last_list: Ints) -> StateCounts:
    """Where the user stayed in the state, as in a bandit, only the counts of `last_list` are read again."""
    filled_at = counts.filled_at
    is_next = filled_at[0] == state and filled_at[1] + 1 == seen.visits[state]
    if not (is_next and filled_at[2] + 1 == seen.totals[N_STEPS] and _follow_step(seen, state, counts, last_list)):
        _fill(seen, state, counts)
    filled_at[0] = state
    filled_at[1] = seen.visits[state]
    filled_at[2] = seen.totals[N_STEPS]
    return counts


@inline
def _follow_step(seen: StepCounts, state: int, counts: StateCounts, items: Ints) -> bool:
    """Take in the last step. Returns False if it showed another list."""
    for place in range(len(items) + 1):
        item = item_at(items, place, seen.no_click)
        if pair_number(seen, state, item) != seen.latest[place]:
            return False
        pair = seen.pairs.table[seen.latest[place]]
        is_click = pair[CLICKS] > counts.clicks[item]
        counts.examined[item] = pair[EXAMINED]
        counts.clicks[item] = pair[CLICKS]
        if is_click:
            break
    return True


@inline
def _fill(seen: StepCounts, state: int, counts: StateCounts) -> None:
    pairs = pairs_of(seen, state)
    for first in range(0, len(counts.examined) * (len(pairs) <= seen.no_click), LANES):
        store(counts.examined, first, splat(0.0))
        store(counts.clicks, first, splat(0.0))
    for at in range(len(pairs)):
        pair = seen.pairs.table[pairs[at, VALUE]]
        item = pairs[at, KEY]
        examined = pair[EXAMINED]
        counts.clicks[item] = pair[CLICKS]
        counts.examined[item] = examined
