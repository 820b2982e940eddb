"""The known rewards, padded so that a step learner can read eight at a time. States with equal rewards share a row."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, lane_array, load, padded
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.task import Task


class Rewards(NamedTuple):
    table: Floats  # (rows, N+2); 0 for no click, and -inf behind it, which keeps the padding out of lists
    row: Indices  # (S,)


def new_rewards(task: Task) -> Rewards:
    table = lane_array(len(task.rewards), task.n_items + 2)
    table[:, : task.n_items] = task.rewards
    table[:, task.n_items + 1 :] = -np.inf
    return Rewards(checks.frozen(table), task.reward_row)


def rewards_bytes(task: Task) -> int:
    return 8 * len(task.rewards) * padded(task.n_items + 2)


@inline
def rewards_of(rewards: Rewards, state: int, first: int) -> Lanes:
    return load(rewards.table[rewards.row[state]], first)
