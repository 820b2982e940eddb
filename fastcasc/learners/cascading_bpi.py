"""CascadingBPI, the paper's Algorithm 3."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.tally import Tally
from fastcasc.learners import optimism
from fastcasc.learners.base import Learner
from fastcasc.learners.optimism import (
    Outlook,
    absorb,
    conclude,
    conclude_loss,
    future_loss,
    identification_constants,
    look_ahead,
    refresh_bonus,
)
from fastcasc.learners.shelf import (
    Shelf,
    choose,
    item_at,
    lower_value,
    new_shelf,
    no_click_of,
    refresh_attraction,
    shelf_bytes,
)
from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    shelf: Shelf
    outlook: Outlook
    attraction_bonus: Floats  # (S, N+1)
    union: float
    scale: float
    as_printed: bool


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    shelf, outlook, horizon = memory.shelf, memory.outlook, len(board.policy)
    constants = identification_constants(memory.union, memory.scale, horizon, seen)
    for index in range(seen.n_changed[0]):
        absorb(outlook, constants, seen, index)
    # The logarithms grow with every episode, so every bonus and every backup is new.
    for state in range(len(seen.visits)):
        for item in range(no_click_of(shelf) + 1):
            examined, clicks = seen.examined[state, item], seen.clicks[state, item]
            bonus = refresh_attraction(shelf, constants, state, item, examined, clicks, False)
            memory.attraction_bonus[state, item] = bonus
            refresh_bonus(outlook, constants, state, item, clicks)
    for step in range(horizon - 1, -1, -1):
        for index in range(board.n_wanted[step]):
            state = board.wanted[step, index]
            look_ahead(outlook, step, state, shelf.reward[state], shelf.weight, 2 * memory.scale / horizon)
            upper = choose(shelf, board, step, state, memory.as_printed)
            lower = lower_value(shelf, outlook.lower, state, board.policy[step, state])
            conclude(outlook, board, step, state, upper, lower, False)
            conclude_loss(outlook, board, step, state, _loss_bound(memory, board, step, state))


@inline
def _loss_bound(memory: Memory, board: Board, step: int, state: int) -> float:
    """The paper's G."""
    shelf, bound, reach, position = memory.shelf, 0.0, 1.0, 0
    while reach > 0:
        item = item_at(board.policy[step, state], position, no_click_of(shelf))
        here = 6 * len(board.policy) * memory.attraction_bonus[state, item]
        bound += reach * (here + shelf.low[state, item] * future_loss(memory.outlook, step, state, item))
        reach *= 1 - shelf.high[state, item]
        position += 1
    return bound


@dataclass(frozen=True)
class CascadingBPI(Learner):
    """The paper's learner for best-policy identification. Its parameters are as in `CascadingVI`."""

    delta: float = 0.005
    bonus_scale: float = 1.0
    as_printed: bool = False

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def __post_init__(self) -> None:
        self._store(**optimism.checked_parameters(self.delta, self.bonus_scale))
        checks.one_of("as_printed", self.as_printed, [False, True])

    def memory_bytes(self, task: Task) -> int:
        return shelf_bytes(task) + optimism.outlook_bytes(task, task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        outlook, bonus = optimism.new_outlook(task, task.n_items + 1), np.zeros((task.n_states, task.n_items + 1))
        union = optimism.union_log(task, task.n_items, self.delta)
        return Memory(new_shelf(task), outlook, bonus, union, self.bonus_scale, self.as_printed)
