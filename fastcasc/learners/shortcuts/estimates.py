"""The estimated transitions of the paper's learners, and the means that they give to the next step's values.

An upper value is kept as its shortfall from H. While values sit at that cap, which is the normal case, every
mean is then exactly H, and rounding breaks no tie. An action never clicked has an empty row, so its next
upper value counts as H and its next lower value as 0 with no special case.
"""

from typing import NamedTuple

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.lanes import LANES, Lanes, lane_array, load, maximum, padded, splat, sqrt
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.learners.shortcuts.estimated_rows import EstimatedRows, expectation, moments, new_rows, refresh_row
from fastcasc.learners.shortcuts.kept_sums import KeptSums, kept_moments, new_kept_sums, note_move
from fastcasc.learners.shortcuts.stale_backups import StaleBackups, new_stale_backups, note_new_counts, store_bounds
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task

SHORTFALL, SQUARE, GAP, LOWER, LOSS_SHORTFALL = range(5)


class Estimates(NamedTuple):
    """For each state and action: an item, or a whole list."""

    rows: EstimatedRows
    sums: KeptSums
    backups: StaleBackups
    values: Floats  # (H+1, S x LANES) with the columns above for each state
    final: Floats  # (S, A) the next upper value at the last step: H until the first click, then 0
    keeps_sums: bool


def new_estimates(task: Task, width: int, keeps_sums: bool) -> Estimates:
    """keeps_sums: whether few values change from plan to plan."""
    tables = lane_array(task.horizon + 1, task.n_states * LANES), lane_array(task.n_states, width, fill=task.horizon)
    rows, sums = new_rows(task.n_states, width), new_kept_sums(task.n_states, width, task.horizon)
    return Estimates(rows, sums, new_stale_backups(task), *tables, keeps_sums)


def estimates_bytes(task: Task, width: int) -> int:
    return task.n_states * ((20 * task.n_states + 41) * padded(width) + 64 * task.horizon)


@inline
def update_estimates(estimates: Estimates, seen: RunningCounts, index: int) -> tuple[int, int, bool]:
    """Take in one of the pairs that changed since the last plan. Returns it, and whether it was clicked."""
    state, action, was_clicked = changed_pair(seen, index)
    note_new_counts(estimates.backups, state)
    if was_clicked:
        refresh_row(estimates.rows, estimates.backups, seen, state, action)
        estimates.sums.is_void[state, action // LANES], estimates.final[state, action] = True, 0.0
    estimates.sums.n_moved[0] = 0
    return state, action, was_clicked


@inline
def next_values(estimates: Estimates, step: int, state: int, first: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Over the next state, for the actions from `first` on, one to a lane: the upper value's mean and standard
    deviation, the mean of the gap that `store_values` was given, and the lower value's mean."""
    horizon, table = len(estimates.values) - 1, estimates.values[step + 1]
    if step == horizon - 1:
        return load(estimates.final[state], first), splat(0.0), splat(0.0), splat(0.0)
    if step == horizon - 2 and estimates.keeps_sums:
        shortfall, square, gap, lower = kept_moments(estimates.sums, estimates.rows, state, first // LANES, table)
    else:
        shortfall, square, gap, lower = moments(estimates.rows, state, first // LANES, table)
    return horizon - shortfall, sqrt(maximum(square - shortfall * shortfall, 0.0)), gap, lower


@inline
def store_values(
    estimates: Estimates, plan: CurrentPlan, step: int, state: int, upper: float, lower: float, gap: float
) -> None:
    horizon = len(plan.policy)
    table, at, shortfall = estimates.values[step], state * LANES, horizon - upper
    is_new = table[at + SHORTFALL] != shortfall or table[at + GAP] != gap or table[at + LOWER] != lower
    if is_new and estimates.keeps_sums and step == horizon - 1:
        note_move(estimates.sums, table, state)
    table[at + SHORTFALL], table[at + SQUARE] = shortfall, shortfall * shortfall
    table[at + GAP], table[at + LOWER] = gap, lower
    store_bounds(estimates.backups, plan, step, state, upper, lower)


@inline
def next_loss_bound(estimates: Estimates, step: int, state: int, action: int) -> float:
    """The mean of the next step's loss bound; H for an action never clicked."""
    horizon = len(estimates.values) - 1
    if step == horizon - 1:
        return estimates.final[state, action]
    return horizon - expectation(estimates.rows, state, action, estimates.values[step + 1], LOSS_SHORTFALL)


@inline
def store_loss_bound(estimates: Estimates, plan: CurrentPlan, step: int, state: int, bound: float) -> None:
    plan.loss_bound[step, state] = bound
    estimates.values[step, state * LANES + LOSS_SHORTFALL] = len(plan.policy) - bound
