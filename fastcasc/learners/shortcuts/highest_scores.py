"""A cascading bandit's list: the m items with the highest index x reward."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes
from fastcasc.kernels.highest import Top, keep_highest, new_top
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_of
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task


class Highest(NamedTuple):
    rewards: Rewards
    top: Top
    n_items: int
    increasing: bool


def new_highest(task: Task, increasing: bool) -> Highest:
    return Highest(new_rewards(task), new_top(task.max_items), task.n_items, increasing)


@inline
def offer(highest: Highest, state: int, first: int, index: Lanes) -> None:
    """A group of items. Groups must come in their order."""
    keep_highest(highest.top, first, index * rewards_of(highest.rewards, state, first), highest.n_items)


@inline
def take_list(highest: Highest) -> Ints:
    """The best of the items offered since the last list, in the order that they are shown in."""
    items = highest.top.items
    last = len(items) - 1
    for place in range(len(items)):
        highest.top.scores[place] = -np.inf
        if highest.increasing and place < last - place:
            items[place], items[last - place] = items[last - place], items[place]
    return items
