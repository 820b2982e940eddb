"""AdaptBPI: CascadingBPI's bonuses, on whole lists."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lists import count_lists
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.tally import Tally, mark_planned
from fastcasc.learners.flat import Catalogue, FlatLearner, back_up, new_catalogue, refresh_reward
from fastcasc.learners.optimism import (
    Outlook,
    absorb,
    conclude_loss,
    future_loss,
    identification_constants,
    new_outlook,
    refresh_bonus,
    union_log,
)
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    catalogue: Catalogue
    outlook: Outlook
    union: float
    scale: float


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    catalogue, outlook, horizon = memory.catalogue, memory.outlook, len(board.policy)
    constants = identification_constants(memory.union, memory.scale, horizon, seen)
    for index in range(catalogue.seen.n_changed[0]):
        absorb(outlook, constants, catalogue.seen, index)
    mark_planned(catalogue.seen)
    # The logarithms grow with every episode, so every bonus and every backup is new.
    for state in range(len(seen.visits)):
        for number in range(catalogue.earned.shape[1]):
            refresh_reward(catalogue, constants, state, number)
            refresh_bonus(outlook, constants, state, number, catalogue.seen.clicks[state, number])
    for step in range(horizon - 1, -1, -1):
        for index in range(board.n_wanted[step]):
            state = board.wanted[step, index]
            number, bound = back_up(catalogue, outlook, board, step, state, 2 * memory.scale / horizon), np.inf
            if number >= 0:
                bound = 2 * catalogue.bonus[state, number] + future_loss(outlook, step, state, number)
            conclude_loss(outlook, board, step, state, bound)


@dataclass(frozen=True)
class AdaptBPI(FlatLearner):
    """The paper's flat baseline for identification: lists share nothing. Its parameters are as in `CascadingVI`."""

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def start(self, task: Task, episodes: int) -> Memory:
        lists = count_lists(task.n_items, task.max_items)
        return Memory(
            new_catalogue(task), new_outlook(task, lists), union_log(task, lists, self.delta), self.bonus_scale
        )
