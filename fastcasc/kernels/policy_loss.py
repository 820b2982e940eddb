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
from fastcasc.kernels.plan import CurrentPlan, is_valid_list
from fastcasc.kernels.successors import FEW_STATES
from fastcasc.kernels.true_model import TrueModel, row_of
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

ROUNDING = 2.0**-46  # a gap under this share of V* is rounding between equally good lists
BAD_LIST = -1.0
_MOST_FLOWS = 2**25


class PolicyLoss(NamedTuple):
    best: Floats  # (H+1, S) optimal values
    weight: Floats  # (H, S, N+1) reward plus expected optimal next value
    n_reachable: Ints  # (H,) how many of the plan's wanted states a user can reach
    played: Ints  # (H, S, m) the policy in force
    gap: Floats  # (H, S)
    occupancy: Floats  # (H, S)
    flow: Floats  # (H-1, S, S) the next state's distribution under that policy; empty where rows are the faster


def new_policy_loss(task: Task, model: TrueModel, best: Floats, weight: Floats, n_reachable: Ints) -> PolicyLoss:
    horizon, n_states = task.horizon, task.n_states
    gap, occupancy = lane_array(2, horizon, n_states)
    occupancy[0, :n_states] = task.start_distribution
    played = np.full(task.policy_shape, np.iinfo(np.int64).min)
    entries_of_a_list = (task.max_items + 1) * len(model.target) / len(model.first)
    keeps_flow = n_states <= max(FEW_STATES, LANES * entries_of_a_list) and horizon * n_states**2 <= _MOST_FLOWS
    flow = lane_array((horizon - 1) * keeps_flow, n_states, n_states)
    return PolicyLoss(best, weight, n_reachable, played, gap, occupancy, flow)


def loss_bytes(task: Task) -> int:
    pairs = task.horizon * task.n_states
    return 8 * (pairs * (task.max_items + 2) + (pairs * task.n_states if pairs * task.n_states <= _MOST_FLOWS else 0))


@inline
def update_loss(evaluation: PolicyLoss, model: TrueModel, plan: CurrentPlan, loss: float) -> float:
    """Put the plan's policy in force and return its loss, or BAD_LIST. `loss` is the last policy's."""
    horizon = earliest = len(evaluation.played)
    for step in range(horizon):
        for index in range(evaluation.n_reachable[step]):
            state = plan.wanted[step, index]
            items, played = plan.policy[step, state], evaluation.played[step, state]
            if not _differ(items, played):
                continue
            if not is_valid_list(items, model.attraction.shape[1] - 1):  # a user's planner may write anything
                return BAD_LIST
            for position in range(len(items)):
                played[position] = items[position]
            earliest = min(earliest, step)
            weight, best = evaluation.weight[step, state], evaluation.best[step, state]
            gap = best - list_value(model.attraction[state], weight, weight[-1], played)
            evaluation.gap[step, state] = gap if gap > ROUNDING * best else 0.0
            if step < len(evaluation.flow):
                flow = evaluation.flow[step, state]
                _clear(flow)
                _add_evenly(flow, _add_rows(flow, model, state, played, 1.0), len(model.reward))
    if earliest == horizon:
        return loss

    for step in range(earliest, horizon - 1):
        ahead, spread = evaluation.occupancy[step + 1], 0.0
        _clear(ahead)
        for index in range(evaluation.n_reachable[step]):
            state = plan.wanted[step, index]
            chance = evaluation.occupancy[step, state]
            if len(evaluation.flow):
                for first in range(0, len(ahead), LANES):
                    store(ahead, first, load(ahead, first) + chance * load(evaluation.flow[step, state], first))
            elif chance > 0:
                spread += _add_rows(ahead, model, state, evaluation.played[step, state], chance)
        _add_evenly(ahead, spread, len(model.reward))
    terms = splat(0.0)
    for step in range(horizon):
        for first in range(0, evaluation.gap.shape[1], LANES):
            terms += load(evaluation.occupancy[step], first) * load(evaluation.gap[step], first)
    return total(terms)


@inline
def _differ(items: Ints, played: Ints) -> bool:
    bits = 0
    for position in range(len(items)):
        bits |= items[position] ^ played[position]
    return bits != 0


@inline
def _clear(row: Floats) -> None:
    for first in range(0, len(row), LANES):
        store(row, first, splat(0.0))


@inline
def _add_rows(chances: Floats, model: TrueModel, state: int, items: Ints, reach: float) -> float:
    """Add where a list leads, with this chance of being shown. Returns the part that is still to be spread evenly."""
    position, spread = 0, 0.0
    while reach > 0:
        item = item_at(items, position, model.attraction.shape[1] - 1)
        row, attraction = row_of(model, state, item), model.attraction[state, item]
        for at in range(model.first[row], model.first[row + 1]):
            if model.target[at] < len(model.reward):
                chances[model.target[at]] += reach * attraction * model.chance[at]
            else:
                spread += reach * attraction * model.chance[at]
        reach *= 1 - attraction
        position += 1
    return spread


@inline
def _add_evenly(chances: Floats, spread: float, n_states: int) -> None:
    for state in range(n_states if spread > 0 else 0):
        chances[state] += spread / n_states
