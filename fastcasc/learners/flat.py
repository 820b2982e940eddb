"""What AdaptVI and AdaptBPI share: each list is one opaque action, with counts of its own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, largest, load, maximum, splat
from fastcasc.compiler.tuples import parts_like
from fastcasc.kernels.all_lists import count_lists, describe_lists, list_number, numbered_list
from fastcasc.kernels.counts import RunningCounts, count_clicks, count_examinations, counts_bytes, has_grown, new_counts
from fastcasc.learners.cascading_vi import BonusLearner
from fastcasc.learners.estimates import LAYOUT, estimates_bytes
from fastcasc.learners.items import Bounds
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Lists(NamedTuple):
    """The counts and reward estimates of each state and list. Lists are numbered by `list_number`."""

    seen: RunningCounts  # showing a list counts as examining and clicking it
    earned: Floats  # the total reward
    reward: Bounds  # on the mean reward; -inf in the padding
    untried: Ints  # (S,) the first list not yet shown
    item_reward: Floats  # (S, N+1)


def new_lists(task: Task) -> Lists:
    shape = task.n_states, count_lists(task.n_items, task.max_items)
    return Lists(
        seen=new_counts(*shape, LAYOUT),
        earned=np.zeros(shape),
        reward=Bounds(*lane_array(2, *shape, fill=-np.inf)),
        untried=np.zeros(task.n_states, np.int64),
        item_reward=np.insert(task.reward, task.n_items, 0, axis=1),
    )


@inline
def _observe(memory: Any, state: int, shown: Ints, item: int, next_state: int, times: int) -> None:
    lists = parts_like(memory, Lists)[0]
    number = list_number(shown, lists.item_reward.shape[1] - 1)
    count_examinations(lists.seen, state, number, times)
    count_clicks(lists.seen, state, number, next_state, times)
    lists.earned[state, number] += times * lists.item_reward[state, item]


@inline
def _outgrown(memory: Any, growth: float) -> bool:
    return has_grown(parts_like(memory, Lists)[0].seen, growth)


@inline
def mean_reward(lists: Lists, state: int, number: int) -> float:
    return min(lists.earned[state, number] / lists.seen.clicks[state, number], 1.0)


@inline
def bound_reward(lists: Lists, state: int, number: int, bonus: float) -> None:
    lists.reward.upper[state, number] = mean_reward(lists, state, number) + bonus
    lists.reward.lower[state, number] = lists.earned[state, number] / lists.seen.clicks[state, number] - bonus


@inline
def show_untried(lists: Lists, state: int, shown: Ints) -> bool:
    """An untried list is the most optimistic: show the first, if there is one."""
    visits = lists.seen.clicks[state]
    while lists.untried[state] < len(visits) and visits[lists.untried[state]] > 0:
        lists.untried[state] += 1
    if lists.untried[state] < len(visits):
        numbered_list(lists.untried[state], lists.item_reward.shape[1] - 1, shown)
    return lists.untried[state] < len(visits)


@inline
def show_heaviest(lists: Lists, weight: Floats, shown: Ints) -> int:
    """Show the first list of the highest weight, and return its number."""
    best = splat(-np.inf)
    for first in range(0, len(weight), LANES):
        best = maximum(best, load(weight, first))
    number = 0
    heaviest = largest(best)
    while weight[number] < heaviest:
        number += 1
    numbered_list(number, lists.item_reward.shape[1] - 1, shown)
    return number


@dataclass(frozen=True)
class FlatLearner(BonusLearner):
    observe = staticmethod(_observe)
    outgrown = staticmethod(_outgrown)

    def memory_bytes(self, task: Task) -> int:
        lists = count_lists(task.n_items, task.max_items)
        needed = estimates_bytes(task, lists) + counts_bytes(task.n_states, lists) + 72 * task.n_states * lists
        checks.fits_in_memory(f"{type(self).__name__} on {describe_lists(task.n_items, task.max_items)}", needed)
        return needed
