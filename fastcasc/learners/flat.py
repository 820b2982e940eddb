"""What AdaptVI and AdaptBPI share: each list is one opaque action, with counts of its own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import LANES, lane_array, largest, load, maximum, splat
from fastcasc.kernels.lists import count_lists, describe_lists, list_number, numbered_list
from fastcasc.kernels.tally import Tally, click, examine, has_grown, new_tally
from fastcasc.learners import optimism
from fastcasc.learners.base import Learner
from fastcasc.learners.optimism import Constants, Outlook, conclude, look_ahead, mean_bonus
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Catalogue(NamedTuple):
    """Lists are numbered by `list_number`."""

    reward: Floats  # (S, N+1)
    seen: Tally  # by list; showing a list counts as examining and clicking it
    earned: Floats  # (S, lists) total reward
    bonus: Floats  # (S, lists) of the mean reward
    hope: Floats  # (S, lists) mean reward plus that bonus; -inf in the padding
    untried: Ints  # (S,) the first list not yet shown
    weight: Floats  # (lists,) of the backup under way


def new_catalogue(task: Task) -> Catalogue:
    shape = task.n_states, count_lists(task.n_items, task.max_items)
    reward, untried = np.insert(task.reward, task.n_items, 0, axis=1), np.zeros(task.n_states, np.int64)
    hope, weight = lane_array(*shape, fill=-np.inf), lane_array(shape[1])
    return Catalogue(reward, new_tally(*shape), np.zeros(shape), np.ones(shape), hope, untried, weight)


@inline
def _observe(memory: Any, state: int, items: Ints, item: int, next_state: int, times: int) -> None:
    catalogue = memory.catalogue
    number = list_number(items, catalogue.reward.shape[1] - 1)
    examine(catalogue.seen, state, number, times)
    click(catalogue.seen, state, number, next_state, times)
    catalogue.earned[state, number] += times * catalogue.reward[state, item]


@inline
def _outgrown(memory: Any, growth: float) -> bool:
    return has_grown(memory.catalogue.seen, growth)


@inline
def refresh_reward(catalogue: Catalogue, constants: Constants, state: int, number: int) -> None:
    visits = catalogue.seen.clicks[state, number]
    if visits > 0:
        mean = min(catalogue.earned[state, number] / visits, 1.0)
        catalogue.bonus[state, number] = mean_bonus(constants, mean * (1 - mean), visits)
        catalogue.hope[state, number] = mean + catalogue.bonus[state, number]


@inline
def back_up(catalogue: Catalogue, outlook: Outlook, board: Board, step: int, state: int, linear: float) -> int:
    """Choose a list and store its values. Returns its number, or -1 for one not yet tried."""
    visits, weight = catalogue.seen.clicks[state], catalogue.weight
    while catalogue.untried[state] < len(visits) and visits[catalogue.untried[state]] > 0:
        catalogue.untried[state] += 1
    number, upper, lower = catalogue.untried[state], np.inf, 0.0
    is_tried = number == len(visits)
    if is_tried:
        look_ahead(outlook, step, state, catalogue.hope[state], weight, linear)
        best = splat(-np.inf)
        for first in range(0, len(weight), LANES):
            best = maximum(best, load(weight, first))
        number, upper = 0, largest(best)
        while weight[number] < upper:
            number += 1
        lower = catalogue.earned[state, number] / visits[number] - catalogue.bonus[state, number]
        lower += outlook.lower[number]
    numbered_list(number, catalogue.reward.shape[1] - 1, board.policy[step, state])
    conclude(outlook, board, step, state, upper, lower, linear < 0)
    return number if is_tried else -1


@dataclass(frozen=True)
class FlatLearner(Learner):
    delta: float = 0.005
    bonus_scale: float = 1.0

    observe = staticmethod(_observe)
    outgrown = staticmethod(_outgrown)

    def __post_init__(self) -> None:
        self._store(**optimism.checked_parameters(self.delta, self.bonus_scale))

    def memory_bytes(self, task: Task) -> int:
        lists = count_lists(task.n_items, task.max_items)
        needed = optimism.outlook_bytes(task, lists) + 8 * task.n_states * lists * (task.n_states + 8)
        checks.fits_in_memory(f"{type(self).__name__} on {describe_lists(task.n_items, task.max_items)}", needed)
        return needed
