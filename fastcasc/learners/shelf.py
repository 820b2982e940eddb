"""The per-item side of a cascading learner: attraction bounds and weights."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.bestperm import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import inline, unsigned
from fastcasc.kernels.incumbent import still_best
from fastcasc.kernels.lanes import lane_array, padded
from fastcasc.learners.optimism import Constants, mean_bonus
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Shelf(NamedTuple):
    """Column N is no click."""

    reward: Floats  # (S, N+1); -inf in the padding, which keeps that out of lists
    high: Floats  # (S, N+1) attraction bounds
    low: Floats
    weight: Floats  # (N+1,) of the backup under way
    picks: Ints  # (H, S, m) how each list on the board was built
    work: Workspace


def new_shelf(task: Task) -> Shelf:
    n_states, n_items = task.reward.shape
    reward, (high, low) = lane_array(n_states, n_items + 1, fill=-np.inf), lane_array(2, n_states, n_items + 1)
    reward[:, :n_items], reward[:, n_items] = task.reward, 0
    high[:, : n_items + 1] = low[:, n_items] = 1
    picks = np.zeros(task.policy_shape, np.int64)
    return Shelf(reward, high, low, lane_array(n_items + 1), picks, workspace(n_items, task.max_items))


def shelf_bytes(task: Task) -> int:
    return 24 * (task.n_states + 2) * padded(task.n_items + 1) + 8 * task.horizon * task.n_states * task.max_items


@inline
def no_click_of(shelf: Shelf) -> int:
    return unsigned(shelf.work.n_items)


@inline
def item_at(items: Ints, position: int, no_click: int) -> int:
    """Past a list's end the user reaches no click."""
    return unsigned(items[position]) if position < len(items) and items[position] >= 0 else no_click


@inline
def refresh_attraction(
    shelf: Shelf, constants: Constants, state: int, item: int, examined: int, clicks: int, hoeffding: bool
) -> float:
    """Set an item's bounds by the paper's bonus, and return that bonus."""
    if item == no_click_of(shelf):
        return 0.0
    mean = clicks / max(examined, 1)
    bonus = mean_bonus(constants, 0.25 if hoeffding else mean * (1 - mean), examined)
    shelf.high[state, item], shelf.low[state, item] = min(mean + bonus, 1.0), max(mean - bonus, 0.0)
    return bonus


@inline
def choose(shelf: Shelf, board: Board, step: int, state: int, as_printed: bool) -> float:
    """Put the most optimistic list for `shelf.weight` on the board, and return its value."""
    high, weight, no_click = shelf.high[state], shelf.weight, shelf.weight[no_click_of(shelf)]
    picks, items = shelf.picks[step, state], board.policy[step, state]
    if not still_best(high, weight, no_click, shelf.work.prize, picks, items):
        build_list(high, weight, no_click, shelf.work, picks, items)
    return finish_list(high, high if as_printed else shelf.low[state], weight, no_click, shelf.work.n_items, items)


@inline
def lower_value(shelf: Shelf, next_lower: Floats, state: int, items: Ints) -> float:
    """The paper's pessimistic value of a list, given `Outlook.lower`."""
    value, reach, position = 0.0, 1.0, 0
    while reach > 0:  # no click has attraction 1
        item = item_at(items, position, no_click_of(shelf))
        value += reach * shelf.low[state, item] * (shelf.reward[state, item] + next_lower[item])
        reach *= 1 - shelf.high[state, item]
        position += 1
    return value
