"""The exact loss V* - V(policy) at the start, kept up to date as lists change.

The loss is the sum, over steps and states, of the chance of being there times the gap between the best list's
optimal value and the shown list's. No term is negative and an optimal list adds exactly 0, so regret never
falls and never drifts.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, differences, lane_array, load, lowest_bit, splat, store, total
from fastcasc.kernels.moves import Moves, target_from
from fastcasc.kernels.optimum import OptimalValues, gap_at
from fastcasc.kernels.plan import CurrentPlan, is_valid_list, new_policy
from fastcasc.kernels.true_model import TrueModel
from fastcasc.kernels.user import ENDING, list_endings
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

BAD_LIST = -1.0
_MOST_FLOWS = 2**25


class PolicyLoss(NamedTuple):
    optimal: OptimalValues
    table: Floats  # (moves, S) the moves as a dense table, if that is faster to add up; otherwise empty
    is_reachable: np.ndarray  # (H, S)
    n_reachable: Ints  # (H,) how many of the plan's wanted states a user can reach
    played: Ints  # (H, S, m) the policy in force
    gap: Floats  # (H, S)
    occupancy: Floats  # (H, S)
    flow: Floats  # (H-1, S, S) the next state's distribution under that policy; empty with no table
    endings: np.ndarray  # (m+1,) scratch space


def new_policy_loss(task: Task, optimal: OptimalValues, table: Floats, reachable: np.ndarray) -> PolicyLoss:
    horizon, n_states, max_items = task.policy_shape
    gap, occupancy = lane_array(2, horizon, n_states)
    occupancy[0, :n_states] = task.start_distribution
    played = new_policy(task, np.iinfo(np.int64).min)
    keeps_flow = len(table) > 0 and horizon * n_states**2 <= _MOST_FLOWS
    flow = lane_array((horizon - 1) * keeps_flow, n_states, n_states)
    endings = np.zeros(max_items + 1, ENDING)
    return PolicyLoss(optimal, table, reachable, reachable.sum(axis=1), played, gap, occupancy, flow, endings)


def loss_bytes(task: Task) -> int:
    pairs = task.horizon * task.n_states
    return 8 * (pairs * (task.max_items + 2) + (pairs * task.n_states if pairs * task.n_states <= _MOST_FLOWS else 0))


@inline
def update_loss(evaluation: PolicyLoss, model: TrueModel, plan: CurrentPlan, loss: float) -> float:
    """Put the plan's policy in force and return its loss, or BAD_LIST. `loss` is the last policy's."""
    horizon, n_states, max_items = evaluation.played.shape
    earliest = horizon
    word = step = 0
    while True:
        word = _first_difference(plan.policy, evaluation.played, word)
        if word >= evaluation.played.size:
            break
        place = word // max_items
        word = (place + 1) * max_items
        while place >= (step + 1) * n_states:  # faster than a division
            step += 1
        state = place - step * n_states
        items = plan.policy[step, state]
        played = evaluation.played[step, state]
        for position in range(max_items):
            played[position] = items[position]
        if evaluation.is_reachable[step, state]:
            if not is_valid_list(items, model.no_click):  # a user's planner may write anything
                return BAD_LIST
            earliest = min(earliest, step)
            evaluation.gap[step, state] = gap_at(model, evaluation.optimal, step, state, items)
            if step < len(evaluation.flow):
                count = list_endings(model, state, items, 1.0, evaluation.endings)
                _mix_rows(evaluation.flow[step, state], evaluation.table, evaluation.endings[:count])
    if earliest == horizon:
        return loss

    for step in range(earliest, horizon - 1):
        _move_users(evaluation, model, step, plan.wanted[step][: evaluation.n_reachable[step]])
    terms = splat(0.0)
    for step in range(horizon):
        for first in range(0, evaluation.gap.shape[1], LANES):
            terms += load(evaluation.occupancy[step], first) * load(evaluation.gap[step], first)
    return total(terms)


@inline
def _move_users(evaluation: PolicyLoss, model: TrueModel, step: int, states: np.ndarray) -> None:
    """Compute the next step's occupancy from this step's."""
    here = evaluation.occupancy[step]
    ahead = evaluation.occupancy[step + 1]
    if len(evaluation.flow):
        for first in range(0, len(ahead), LANES):
            chances = splat(0.0)
            for state in states:
                chances += here[state] * load(evaluation.flow[step, state], first)
            store(ahead, first, chances)
        return
    for first in range(0, len(ahead), LANES):
        store(ahead, first, splat(0.0))
    spread = 0.0
    for state in states:
        if here[state] > 0:
            count = list_endings(model, state, evaluation.played[step, state], here[state], evaluation.endings)
            spread += _add_rows(ahead, model.moves, state, evaluation.endings[:count])
    n_states = model.moves.n_states
    for state in range(n_states if spread > 0 else 0):
        ahead[state] += spread / n_states


@inline
def _first_difference(policy: Ints, played: Ints, word: int) -> int:
    """The next flat index at which the policies differ, or one beyond their end. Both need spare room after it."""
    while word < played.size:
        bits = differences(policy, played, word)
        if bits:
            return word + lowest_bit(bits)
        word += LANES
    return word


@inline
def _add_rows(chances: Floats, moves: Moves, state: int, endings: np.ndarray) -> float:
    """Add each ending's move to `chances`. Returns the uniform share, which the caller spreads over all states."""
    spread = 0.0
    for index in range(len(endings)):
        move = endings[index]["move"]
        for at in range(moves.first[move], moves.first[move + 1]):
            target = target_from(moves, at, state)
            if target < moves.n_states:
                chances[target] += endings[index]["chance"] * moves.chance[at]
            else:
                spread += endings[index]["chance"] * moves.chance[at]
    return spread


@inline
def _mix_rows(flow: Floats, table: Floats, endings: np.ndarray) -> None:
    for first in range(0, len(flow), LANES):
        chances = splat(0.0)
        for index in range(len(endings)):
            chances += endings[index]["chance"] * load(table[endings[index]["move"]], first)
        store(flow, first, chances)
