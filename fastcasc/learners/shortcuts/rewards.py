"""The known rewards, as a step learner reads them: in lanes, and with no second table where states agree."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, lane_array, load, padded
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.task import Task


class Rewards(NamedTuple):
    """Neighbouring states with equal rewards share a row."""

    table: Floats  # (rows, N+1); 0 for no click, and -inf in the padding, which keeps that out of lists
    row: Indices  # (S,)


def new_rewards(task: Task) -> Rewards:
    is_new = np.append(True, (task.reward[1:] != task.reward[:-1]).any(axis=1))
    table = lane_array(int(is_new.sum()), task.n_items + 1)
    table[:, : task.n_items] = task.reward if is_new.all() else task.reward[is_new]
    table[:, task.n_items + 1 :] = -np.inf
    return Rewards(checks.frozen(table), checks.frozen(is_new.cumsum(dtype=np.uint32) - np.uint32(1)))


def rewards_bytes(task: Task) -> int:
    """At most."""
    return 8 * task.n_states * padded(task.n_items + 1)


@inline
def rewards_of(rewards: Rewards, state: int, first: int) -> Lanes:
    return load(rewards.table[rewards.row[state]], first)
