"""The m items of the highest scores, found in one pass and without a sort. Ties go to the lower index."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, exceeds, lane_array, lowest_bit, store
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_of
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task


class Highest(NamedTuple):
    rewards: Rewards
    items: Ints  # (m,) by descending score
    scores: Floats  # (m,)
    offered: Floats  # (LANES,) scratch space
    n_items: int
    increasing: bool


def new_highest(task: Task, increasing: bool) -> Highest:
    lists = np.full(task.max_items, -1, np.int64), np.full(task.max_items, -np.inf)
    return Highest(new_rewards(task), *lists, lane_array(LANES), task.n_items, increasing)


@inline
def offer(highest: Highest, state: int, first: int, index: Lanes) -> None:
    """A group of items, whose scores are index x reward. Groups must come in their order."""
    items, scores, offered = highest.items, highest.scores, index * rewards_of(highest.rewards, state, first)
    lanes = exceeds(offered, scores[-1])
    if lanes:
        store(highest.offered, 0, offered)
    while lanes:
        item, score, place = first + lowest_bit(lanes), highest.offered[lowest_bit(lanes)], len(items) - 1
        if item < highest.n_items and score > scores[place]:
            while place > 0 and score > scores[place - 1]:
                items[place], scores[place], place = items[place - 1], scores[place - 1], place - 1
            items[place], scores[place] = item, score
        lanes &= lanes - 1


@inline
def take_list(highest: Highest) -> Ints:
    """The best of the items offered since the last list, in the order that they are shown in."""
    items, last = highest.items, len(highest.items) - 1
    for place in range(len(items)):
        highest.scores[place] = -np.inf
        if highest.increasing and place < last - place:
            items[place], items[last - place] = items[last - place], items[place]
    return items
