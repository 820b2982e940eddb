"""AdaptVI: CascadingVI's bonuses, on whole lists."""

from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.kernels.board import Board, is_stale
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lists import count_lists
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.tally import Tally, mark_planned
from fastcasc.learners.flat import Catalogue, FlatLearner, back_up, new_catalogue, refresh_reward
from fastcasc.learners.optimism import Constants, Outlook, absorb, begin_plan, new_outlook, regret_constants
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    catalogue: Catalogue
    outlook: Outlook
    constants: Constants


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    catalogue, outlook, constants = memory
    for index in range(catalogue.seen.n_changed[0]):
        state, number = absorb(outlook, constants, catalogue.seen, index)
        refresh_reward(catalogue, constants, state, number)
    mark_planned(catalogue.seen)
    begin_plan(outlook)
    for step in range(len(board.policy) - 1, -1, -1):
        for index in range(board.n_wanted[step]):
            state = board.wanted[step, index]
            if is_stale(outlook.agenda, step, state):
                back_up(catalogue, outlook, board, step, state, -1.0)


@dataclass(frozen=True)
class AdaptVI(FlatLearner):
    """The paper's flat baseline for regret: lists share nothing. Its parameters are as in `CascadingVI`."""

    plan = staticmethod(_plan)
    reports = ("upper", "lower")

    def start(self, task: Task, episodes: int) -> Memory:
        lists = count_lists(task.n_items, task.max_items)
        constants = regret_constants(task, lists, episodes, self.delta, self.bonus_scale)
        return Memory(new_catalogue(task), new_outlook(task, lists), constants)
