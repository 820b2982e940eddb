"""CascadingVI, the paper's Algorithm 2."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from fastcasc.kernels.board import Board, is_stale
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lists import Search, count_lists, describe_lists, new_search, search_all_lists
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.tally import Tally
from fastcasc.learners import optimism
from fastcasc.learners.base import Learner
from fastcasc.learners.optimism import Constants, Outlook, absorb, begin_plan, conclude, look_ahead
from fastcasc.learners.shelf import Shelf, choose, lower_value, new_shelf, no_click_of, refresh_attraction, shelf_bytes
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task

MAX_LISTS_PER_PLAN = 5 * 10**8  # about a second's work, during which nothing can interrupt a run


class Memory(NamedTuple):
    shelf: Shelf
    outlook: Outlook
    search: Search
    constants: Constants
    hoeffding: bool
    exhaustive: bool
    as_printed: bool


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    shelf, outlook, constants = memory.shelf, memory.outlook, memory.constants
    for index in range(seen.n_changed[0]):
        state, item = absorb(outlook, constants, seen, index)
        examined, clicks = seen.examined[state, item], seen.clicks[state, item]
        refresh_attraction(shelf, constants, state, item, examined, clicks, memory.hoeffding)
    begin_plan(outlook)
    for step in range(len(board.policy) - 1, -1, -1):
        for index in range(board.n_wanted[step]):
            state = board.wanted[step, index]
            if is_stale(outlook.agenda, step, state):
                look_ahead(outlook, step, state, shelf.reward[state], shelf.weight, -1.0)
                if memory.exhaustive:
                    upper = _search(shelf, memory.search, state, memory.as_printed, board.policy[step, state])
                else:
                    upper = choose(shelf, board, step, state, memory.as_printed)
                lower = lower_value(shelf, outlook.lower, state, board.policy[step, state])
                conclude(outlook, board, step, state, upper, lower, True)


@inline
def _search(shelf: Shelf, search: Search, state: int, as_printed: bool, items: Ints) -> float:
    no_click, hopeful = shelf.weight[no_click_of(shelf)], as_printed
    for item in range(no_click_of(shelf)):
        hopeful |= shelf.weight[item] > no_click
    attraction = shelf.high[state] if hopeful else shelf.low[state]
    return search_all_lists(attraction, shelf.weight, no_click, search, items)


@dataclass(frozen=True)
class CascadingVI(Learner):
    """Optimistic value iteration with Bernstein bonuses on each item's attraction and next value.

    delta: the chance that the confidence bounds fail.
    bonus_scale: multiplies each bonus before its cap. 1 is the paper; under 1 the guarantee is gone.
    bonus: "hoeffding" is the paper's CascadingVI-Bonus, whose attraction bonus takes the variance as 1/4.
    oracle: "exhaustive" is the paper's CascadingVI-Oracle, which visits every list.
    as_printed: use the upper attraction even where every click is a loss, as the paper does.
    """

    delta: float = 0.005
    bonus_scale: float = 1.0
    bonus: Literal["bernstein", "hoeffding"] = "bernstein"
    oracle: Literal["bestperm", "exhaustive"] = "bestperm"
    as_printed: bool = False

    plan = staticmethod(_plan)
    reports = ("upper", "lower")

    def __post_init__(self) -> None:
        self._store(**optimism.checked_parameters(self.delta, self.bonus_scale))
        checks.one_of("bonus", self.bonus, ["bernstein", "hoeffding"])
        checks.one_of("oracle", self.oracle, ["bestperm", "exhaustive"])
        checks.one_of("as_printed", self.as_printed, [False, True])

    def memory_bytes(self, task: Task) -> int:
        if self.oracle == "exhaustive":
            lists, most = count_lists(task.n_items, task.max_items), MAX_LISTS_PER_PLAN // task.horizon // task.n_states
            if lists > most:
                raise ValueError(
                    f"oracle='exhaustive' would visit {describe_lists(task.n_items, task.max_items)} in every backup, "
                    f"{checks.size_text(8 * lists)} of list values were they kept in memory; "
                    f"the limit for this many states and steps is {most:,} lists"
                )
        return shelf_bytes(task) + optimism.outlook_bytes(task, task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        return Memory(
            new_shelf(task),
            optimism.new_outlook(task, task.n_items + 1),
            new_search(task.n_items, task.max_items),
            optimism.regret_constants(task, task.n_items, episodes, self.delta, self.bonus_scale),
            self.bonus == "hoeffding",
            self.oracle == "exhaustive",
            self.as_printed,
        )
