"""The exact loss V* - V(policy) at the start, kept up to date as lists change.

The loss is the sum, over steps and states, of the chance of being there times the gap between the best list's
optimal value and the shown list's. No term is negative and an optimal list adds exactly 0, so regret never
falls and never drifts.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, differences, lane_array, load, lowest_bit, splat, store, total
from fastcasc.kernels.best_lists import item_at, list_value
from fastcasc.kernels.plan import CurrentPlan, is_valid_list, new_policy
from fastcasc.kernels.true_model import TrueModel, row_of
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

ROUNDING = 2.0**-46  # a gap under this share of V* is rounding between equally good lists
BAD_LIST = -1.0
_MOST_FLOWS = 2**25


class PolicyLoss(NamedTuple):
    best: Floats  # (H+1, S) optimal values
    weight: Floats  # (H, S, N+1) reward plus expected optimal next value
    is_reachable: np.ndarray  # (H, S)
    n_reachable: Ints  # (H,) how many of the plan's wanted states a user can reach
    played: Ints  # (H, S, m) the policy in force
    gap: Floats  # (H, S)
    occupancy: Floats  # (H, S)
    flow: Floats  # (H-1, S, S) the next state's distribution under that policy; empty where rows are the faster


def new_policy_loss(task: Task, model: TrueModel, best: Floats, weight: Floats, reachable: np.ndarray) -> PolicyLoss:
    horizon, n_states = task.horizon, task.n_states
    gap, occupancy = lane_array(2, horizon, n_states)
    occupancy[0, :n_states] = task.start_distribution
    played = new_policy(task, np.iinfo(np.int64).min)
    keeps_flow = len(model.table) > 0 and horizon * n_states**2 <= _MOST_FLOWS
    flow = lane_array((horizon - 1) * keeps_flow, n_states, n_states)
    return PolicyLoss(best, weight, reachable, reachable.sum(axis=1), played, gap, occupancy, flow)


def loss_bytes(task: Task) -> int:
    pairs = task.horizon * task.n_states
    return 8 * (pairs * (task.max_items + 2) + (pairs * task.n_states if pairs * task.n_states <= _MOST_FLOWS else 0))


@inline
def list_gap(attraction: Floats, weight: Floats, best: float, items: Ints) -> float:
    """What a list loses against the `best` value of its step and state, from rows (N+1,) of the true model."""
    gap = best - list_value(attraction, weight, weight[-1], items)
    return gap if gap > ROUNDING * best else 0.0


@inline
def update_loss(evaluation: PolicyLoss, model: TrueModel, plan: CurrentPlan, loss: float) -> float:
    """Put the plan's policy in force and return its loss, or BAD_LIST. `loss` is the last policy's."""
    horizon = earliest = len(evaluation.played)
    n_states, length, word = evaluation.played.shape[1], evaluation.played.shape[2], 0
    while True:
        word = _first_difference(plan.policy, evaluation.played, word)
        if word >= evaluation.played.size:
            break
        step, state = divmod(word // length, n_states)
        items, played, word = plan.policy[step, state], evaluation.played[step, state], (word // length + 1) * length
        for position in range(length):
            played[position] = items[position]
        if evaluation.is_reachable[step, state]:
            if not is_valid_list(items, model.attraction.shape[1] - 1):  # a user's planner may write anything
                return BAD_LIST
            earliest = min(earliest, step)
            weight, best = evaluation.weight[step, state], evaluation.best[step, state]
            evaluation.gap[step, state] = list_gap(model.attraction[state], weight, best, items)
            if step < len(evaluation.flow):
                _mix_rows(evaluation.flow[step, state], model, state, items)
    if earliest == horizon:
        return loss

    for step in range(earliest, horizon - 1):
        here, ahead, spread = evaluation.occupancy[step], evaluation.occupancy[step + 1], 0.0
        states = plan.wanted[step][: evaluation.n_reachable[step]]
        if len(evaluation.flow):
            for first in range(0, len(ahead), LANES):
                chances = splat(0.0)
                for state in states:
                    chances += here[state] * load(evaluation.flow[step, state], first)
                store(ahead, first, chances)
        else:
            _clear(ahead)
            for state in states:
                if here[state] > 0:
                    spread += _add_rows(ahead, model, state, evaluation.played[step, state], here[state])
            _add_evenly(ahead, spread, n_states)
    terms = splat(0.0)
    for step in range(horizon):
        for first in range(0, evaluation.gap.shape[1], LANES):
            terms += load(evaluation.occupancy[step], first) * load(evaluation.gap[step], first)
    return total(terms)


@inline
def _first_difference(policy: Ints, played: Ints, word: int) -> int:
    """The next flat index at which they differ, or one past the end. Both can be read in whole lanes from anywhere."""
    while word < played.size:
        bits = differences(policy, played, word)
        if bits:
            return word + lowest_bit(bits)
        word += LANES
    return word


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
def _mix_rows(flow: Floats, model: TrueModel, state: int, items: Ints) -> None:
    """Where a list leads, from the dense table."""
    for first in range(0, len(flow), LANES):
        chances, reach = splat(0.0), 1.0
        for position in range(len(items) + 1):
            item = item_at(items, position, model.attraction.shape[1] - 1)
            chances += reach * model.attraction[state, item] * load(model.table[state, model.order[item]], first)
            reach *= 1 - model.attraction[state, item]
        store(flow, first, chances)


@inline
def _add_evenly(chances: Floats, spread: float, n_states: int) -> None:
    for state in range(n_states if spread > 0 else 0):
        chances[state] += spread / n_states
