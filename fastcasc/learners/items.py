"""What every cascading planner holds for each state and item, and its call of BestPerm. Column N is no click."""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import lane_array, padded
from fastcasc.kernels.best_lists import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.learners.shortcuts.confirmed_lists import still_best
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Bounds(NamedTuple):
    upper: Floats
    lower: Floats


class Items(NamedTuple):
    reward: Floats  # (S, N+1); -inf in the padding, which keeps that out of lists
    attraction: Bounds  # (S, N+1) each
    chosen: Ints  # (H, S, m) each list's items in the order that BestPerm chose them, for `still_best`
    work: Workspace
    no_click: int  # N


def new_items(task: Task) -> Items:
    """Until an item is examined, its attraction lies anywhere in [0, 1]. That of no click is 1."""
    n_states, n_items = task.reward.shape
    reward = lane_array(n_states, n_items + 1, fill=-np.inf)
    reward[:, :n_items] = task.reward
    reward[:, n_items] = 0
    attraction = Bounds(*lane_array(2, n_states, n_items + 1))
    attraction.upper[:, : n_items + 1] = 1
    attraction.lower[:, n_items] = 1
    chosen = np.full(task.policy_shape, -1, np.int64)
    return Items(reward, attraction, chosen, workspace(n_items, task.max_items), n_items)


def table_bytes(task: Task, tables: int) -> int:
    """Return the bytes of `Items`, plus those of `tables` more arrays of shape (S, N+1)."""
    return 8 * (3 + tables) * (task.n_states + 2) * padded(task.n_items + 1) + 8 * math.prod(task.policy_shape)


@inline
def attractions_in(items: Items, state: int) -> Bounds:
    return Bounds(items.attraction.upper[state], items.attraction.lower[state])


@inline
def choose_list(items: Items, weight: Floats, plan: CurrentPlan, step: int, state: int, as_printed: bool) -> float:
    """BestPerm with the upper attractions: put its list in the plan, and return its value.

    Where every click is a loss, optimism takes the lower attractions, unless `as_printed`.
    """
    upper = items.attraction.upper[state]
    no_click = weight[items.no_click]
    chosen = items.chosen[step, state]
    shown = plan.policy[step, state]
    if not still_best(upper, weight, no_click, items.work.residual, chosen, shown):
        build_list(upper, weight, no_click, items.work, shown)
        for position in range(len(chosen)):
            chosen[position] = items.work.chosen[position]
    cautious = upper if as_printed else items.attraction.lower[state]
    return finish_list(upper, cautious, weight, no_click, items.no_click, shown)
