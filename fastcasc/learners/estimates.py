"""The estimated transitions of the paper's learners, and the expected next values under those estimates.

An upper value is kept as its shortfall from H. While values sit at that cap, which is the normal case, every
mean is then exactly H, and rounding breaks no tie. An action never clicked has an empty row, so its next
upper value counts as H and its next lower value as 0 with no special case.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, fma, lane_array, load, maximum, padded, splat, sqrt
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.successors import (
    FEW_STATES,
    Layout,
    entries_of,
    group_of,
    moves_of_item,
    next_state_of,
    own_number,
    own_numbers,
    set_own_number,
)
from fastcasc.learners.shortcuts.kept_sums import SHARE, KeptSums, correct_sums, kept_sums, new_kept_sums, sum_afresh
from fastcasc.learners.shortcuts.stale_backups import (
    StaleBackups,
    new_stale_backups,
    note_new_counts,
    note_transition,
    store_bounds,
)
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task

LAYOUT = Layout(columns=1)  # one column beside the counts, for SHARE
SHORTFALL, SQUARE, GAP, LOWER, LOSS_SHORTFALL = range(5)


class Estimates(NamedTuple):
    """The values and sums behind each action's expected next value. An action is an item, or a whole list."""

    kept: KeptSums
    backups: StaleBackups
    values: Floats  # (H, S, 5) with the columns above
    final: Floats  # (S, A) the next upper value at the last step: H until the first click, then 0


def new_estimates(task: Task, width: int, keeps_sums: bool) -> Estimates:
    """Set `keeps_sums` if few values change from plan to plan, so that sums are cheaper to correct than to redo."""
    horizon, n_states = task.horizon, task.n_states
    is_kept = keeps_sums and horizon > 1 and n_states <= FEW_STATES
    return Estimates(
        kept=new_kept_sums(n_states if is_kept else 0, width, horizon),
        backups=new_stale_backups(task),
        values=np.zeros((horizon, n_states, 5)),
        final=lane_array(n_states, width, fill=horizon),
    )


def estimates_bytes(task: Task, width: int) -> int:
    return task.n_states * ((40 if task.n_states <= FEW_STATES else 8) * padded(width) + 40 * task.horizon + 512)


@inline
def update_estimates(estimates: Estimates, seen: RunningCounts, index: int) -> tuple[int, int, bool]:
    """Update the estimates of one pair that changed since the last plan. Return it, and whether it was clicked."""
    state, action, was_clicked = changed_pair(seen, index)
    successors = seen.successors
    note_new_counts(estimates.backups, state)
    if was_clicked:
        estimates.final[state, action] = 0.0
        clicks = seen.clicks[state, action]
        group = group_of(successors, state, action)
        for entry in entries_of(successors, group):
            set_own_number(successors, entry, SHARE, action, moves_of_item(successors, entry, action) / clicks)
            note_transition(estimates.backups, state, next_state_of(successors, entry))
        if len(estimates.kept.sums):
            sum_afresh(estimates.kept, successors, group, estimates.values[len(estimates.values) - 1])
    return state, action, was_clicked


@inline
def next_values(estimates: Estimates, seen: RunningCounts, step: int, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return four statistics of the next state, for a group of eight actions.

    They are the upper value's mean and standard deviation, the mean of the gap that `store_values` was given, and the
    lower value's mean.
    """
    horizon = len(estimates.values)
    successors = seen.successors
    shortfall = square = gap = lower = splat(0.0)
    if step == horizon - 1:
        return load(estimates.final, group), square, gap, lower
    if step == horizon - 2 and len(estimates.kept.sums):
        shortfall, square, gap, lower = kept_sums(estimates.kept, group)
    else:
        for entry in entries_of(successors, group):
            share = own_numbers(successors, entry, SHARE)
            value = estimates.values[step + 1, next_state_of(successors, entry)]
            shortfall = fma(share, value[SHORTFALL], shortfall)
            square = fma(share, value[SQUARE], square)
            gap = fma(share, value[GAP], gap)
            lower = fma(share, value[LOWER], lower)
    return horizon - shortfall, sqrt(maximum(square - shortfall * shortfall, 0.0)), gap, lower


@inline
def store_values(
    estimates: Estimates, seen: RunningCounts, plan: CurrentPlan, step: int, state: int, values: tuple[float, ...]
) -> None:
    """Store a backup's `values`: the upper value, the lower value, and the measure of their gap for the bonus."""
    upper, lower, gap = values
    horizon = len(estimates.values)
    value = estimates.values[step, state]
    old = value[SHORTFALL], value[SQUARE], value[GAP], value[LOWER]
    new = horizon - upper, (horizon - upper) * (horizon - upper), gap, lower
    value[SHORTFALL], value[SQUARE], value[GAP], value[LOWER] = new
    is_kept = step == horizon - 1 and len(estimates.kept.sums) > 0
    if is_kept and (old[SHORTFALL] != new[SHORTFALL] or old[GAP] != gap or old[LOWER] != lower):
        correct_sums(estimates.kept, seen.successors, estimates.backups.predecessors[state, 0], state, old, new)
    store_bounds(estimates.backups, plan, step, state, upper, lower)


@inline
def next_loss_bound(estimates: Estimates, seen: RunningCounts, step: int, state: int, action: int) -> float:
    """The mean of the next step's loss bound; H for an action never clicked."""
    horizon = len(estimates.values)
    successors = seen.successors
    shortfall = 0.0
    if step == horizon - 1:
        return estimates.final[state, action]
    for entry in entries_of(successors, group_of(successors, state, action)):
        value = estimates.values[step + 1, next_state_of(successors, entry), LOSS_SHORTFALL]
        shortfall += own_number(successors, entry, SHARE, action) * value
    return horizon - shortfall


@inline
def store_loss_bound(estimates: Estimates, plan: CurrentPlan, step: int, state: int, bound: float) -> None:
    plan.loss_bound[step, state] = bound
    estimates.values[step, state, LOSS_SHORTFALL] = len(estimates.values) - bound
