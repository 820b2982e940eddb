"""Where a planning kernel writes its plan."""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.lanes import LANES
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task


class CurrentPlan(NamedTuple):
    """The arrays that a planner writes. They keep their contents from plan to plan, and only `policy` is required."""

    policy: Ints  # (H, S, m)
    upper: Floats  # (H+1, S)
    lower: Floats  # (H+1, S)
    loss_bound: Floats  # (H+1, S), at least V* - V(policy): identification stops on it
    wanted: Indices  # (H, S) the states of each step, those that need a list first
    n_wanted: Indices  # (H,) how many need one


def new_policy(task: Task, fill: int) -> Ints:
    """Allocate a policy with spare room after its end, so that it can be read in whole lanes."""
    return np.full(math.prod(task.policy_shape) + LANES, fill, np.int64)[:-LANES].reshape(task.policy_shape)


def new_plan(task: Task) -> CurrentPlan:
    horizon = task.horizon
    n_states = task.n_states
    upper, lower, loss_bound = np.zeros((3, horizon + 1, n_states))
    loss_bound[:-1] = np.inf
    wanted = np.tile(np.arange(n_states, dtype=np.uint32), (horizon, 1))
    return CurrentPlan(new_policy(task, -1), upper, lower, loss_bound, wanted, np.full(horizon, n_states, np.uint32))


@inline
def wanted_states(plan: CurrentPlan, step: int) -> Indices:
    return plan.wanted[step][: plan.n_wanted[step]]


@inline
def is_valid_list(items: Ints, n_items: int) -> bool:
    """Whether a list has at least one item, all in range and none twice, and then -1 to the end."""
    for position in range(len(items)):
        item = items[position]
        if item >= n_items or item < (-1 if position else 0):
            return False
        for earlier in range(position if item >= 0 else 0):
            if items[earlier] == item or items[earlier] < 0:
                return False
    return True


@entry
def is_valid_policy(policy: Ints, n_items: int) -> bool:
    is_valid = True
    for step in range(policy.shape[0]):
        for state in range(policy.shape[1]):
            is_valid &= is_valid_list(policy[step, state], n_items)
    return is_valid
