"""One state's counts, spread out over all its items so that they can be read in lanes."""

from typing import NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, splat, store
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, StepCounts, pairs_of
from fastcasc.model.checks import Floats
from fastcasc.model.task import Task


class StateCounts(NamedTuple):
    examined: Floats  # (N+1,)
    clicks: Floats


def new_state_counts(task: Task) -> StateCounts:
    return StateCounts(*lane_array(2, task.n_items + 1))


@inline
def spread_out(seen: StepCounts, state: int, counts: StateCounts) -> StateCounts:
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
    return counts
