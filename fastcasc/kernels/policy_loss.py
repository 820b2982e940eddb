"""The exact loss V* - V(policy) at the start, kept up to date as lists change.

The loss is the sum, over steps and states, of the chance of being there times the gap between the best list's
optimal value and the shown list's. No term is negative and an optimal list adds exactly 0, so regret never
falls and never drifts.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.best_lists import item_at, list_value
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import LANES, lane_array, load, splat, store, total
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.true_model import TrueModel, row_of
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

ROUNDING = 2.0**-46  # a gap under this share of V* is rounding between equally good lists
BAD_LIST = -1.0


class PolicyLoss(NamedTuple):
    best: Floats  # (H+1, S) optimal values
    weight: Floats  # (H, S, N+1) reward plus expected optimal next value
    n_reachable: Ints  # (H,) how many of the plan's wanted states a user can reach
    played: Ints  # (H, S, m) the policy in force
    gap: Floats  # (H, S)
    flow: Floats  # (H-1, S, S) the next state's distribution under that policy
    occupancy: Floats  # (H, S)


def new_policy_loss(task: Task, best: Floats, weight: Floats, n_reachable: Ints) -> PolicyLoss:
    horizon, n_states = task.horizon, task.n_states
    occupancy = lane_array(horizon, n_states)
    occupancy[0, :n_states] = task.start_distribution
    played = np.full(task.policy_shape, np.iinfo(np.int64).min)
    flow = lane_array(horizon - 1, n_states, n_states)
    return PolicyLoss(best, weight, n_reachable, played, lane_array(horizon, n_states), flow, occupancy)


@inline
def update_loss(evaluation: PolicyLoss, model: TrueModel, plan: CurrentPlan, loss: float) -> float:
    """Put the plan's policy in force and return its loss, or BAD_LIST. `loss` is the last policy's."""
    horizon = len(evaluation.played)
    earliest = horizon
    for step in range(horizon):
        for index in range(evaluation.n_reachable[step]):
            state = plan.wanted[step, index]
            items, played = plan.policy[step, state], evaluation.played[step, state]
            if not _differ(items, played):
                continue
            if not _copy_list(items, played, model.attraction.shape[1] - 1):
                return BAD_LIST
            earliest = min(earliest, step)
            weight, best = evaluation.weight[step, state], evaluation.best[step, state]
            gap = best - list_value(model.attraction[state], weight, weight[-1], played)
            evaluation.gap[step, state] = gap if gap > ROUNDING * best else 0.0
            if step < horizon - 1:
                _mix_rows(model, state, played, evaluation.flow[step, state])
    if earliest == horizon:
        return loss

    for step in range(earliest, horizon - 1):
        ahead = evaluation.occupancy[step + 1]
        _clear(ahead)
        for index in range(evaluation.n_reachable[step]):
            state = plan.wanted[step, index]
            chance, flow = evaluation.occupancy[step, state], evaluation.flow[step, state]
            if chance > 0:
                for first in range(0, len(ahead), LANES):
                    store(ahead, first, load(ahead, first) + chance * load(flow, first))
    terms = splat(0.0)
    for step in range(horizon):
        for first in range(0, evaluation.gap.shape[1], LANES):
            terms += load(evaluation.occupancy[step], first) * load(evaluation.gap[step], first)
    return total(terms)


@inline
def _differ(items: Ints, played: Ints) -> bool:
    position = 0
    while position < len(items) and items[position] == played[position]:
        position += 1
    return position < len(items)


@inline
def _copy_list(items: Ints, played: Ints, n_items: int) -> bool:
    """Copy a list, unless it is invalid: a user's planner may write anything."""
    for position in range(len(items)):
        item = items[position]
        if item >= n_items or item < (-1 if position else 0):
            return False
        for earlier in range(position):
            if item >= 0 and (items[earlier] == item or items[earlier] < 0):
                return False
        played[position] = item
    return True


@inline
def _clear(row: Floats) -> None:
    for first in range(0, len(row), LANES):
        store(row, first, splat(0.0))


@inline
def _mix_rows(model: TrueModel, state: int, items: Ints, flow: Floats) -> None:
    rows, no_click = model.rows, model.attraction.shape[1] - 1
    _clear(flow)
    reach, position = 1.0, 0
    while reach > 0:
        item = item_at(items, position, no_click)
        row, attraction = row_of(model, state, item), model.attraction[state, item]
        for at in range(rows.first[row], rows.first[row + 1]):
            flow[rows.target[at]] += reach * attraction * rows.chance[at]
        reach *= 1 - attraction
        position += 1
