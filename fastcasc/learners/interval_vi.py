"""IntervalVI: optimism within a KL interval around each attraction and each single transition probability."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Agenda, Board, is_stale, mark_stale, new_agenda, settle
from fastcasc.kernels.compiler import inline, unsigned
from fastcasc.kernels.kl import Batch, ask_interval, find_ends, interval, new_batch
from fastcasc.kernels.lanes import LANES, lane_array, load, minimum, padded, splat, store
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.sorting import sort_descending
from fastcasc.kernels.tally import Tally, changed_pair
from fastcasc.learners.base import Learner
from fastcasc.learners.shelf import Shelf, choose, item_at, new_shelf, no_click_of, shelf_bytes
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.mdp import Task


class Intervals(NamedTuple):
    floor: Floats  # (state, next state, item) the lower ends
    slack: Floats  # (state, next state, item) upper less lower ends
    spare: Floats  # (state, item) the mass that the lower ends leave
    batch: Batch  # the ends being found


class Memory(NamedTuple):
    shelf: Shelf
    intervals: Intervals
    agenda: Agenda
    by_upper: Indices  # (H, S) next states by descending upper value
    by_lower: Indices  # (H, S) and by descending lower value
    union: float  # log(M / delta)


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    shelf, horizon = memory.shelf, len(board.policy)
    _refresh_attractions(memory, seen)
    for index in range(seen.n_changed[0]):
        state, item, was_clicked = changed_pair(seen, index)
        mark_stale(memory.agenda, state)
        if was_clicked and horizon > 1:
            _refresh_row(memory.intervals, seen, state, item, memory.union)
    for step in range(horizon - 1, -1, -1):
        sort_descending(memory.by_upper[step], board.upper[step + 1])
        sort_descending(memory.by_lower[step], board.lower[step + 1])
        # An interval admits moves that were never seen, so after the first step every state counts.
        for index in range(board.n_wanted[0] if step == 0 else len(seen.visits)):
            state = board.wanted[step, index]
            if is_stale(memory.agenda, step, state):
                _weigh_best_rows(memory, board, step, state)
                upper, lower = choose(shelf, board, step, state, False), _lower_value(memory, board, step, state)
                settle(memory.agenda, board, step, state, upper, lower)
                board.loss_bound[step, state] = upper - lower


@inline
def _refresh_attractions(memory: Memory, seen: Tally) -> None:
    shelf, batch, n_changed = memory.shelf, memory.intervals.batch, seen.n_changed[0]
    for index in range(n_changed):
        state, item, _ = changed_pair(seen, index)
        examined = seen.examined[state, item]
        ask_interval(batch, 2 * index, seen.clicks[state, item], examined, memory.union + math.log(examined + 1))
    find_ends(batch, 2 * n_changed)
    for index in range(n_changed):
        state, item, _ = changed_pair(seen, index)
        if item != no_click_of(shelf):
            shelf.low[state, item], shelf.high[state, item] = interval(batch, 2 * index)


@inline
def _refresh_row(intervals: Intervals, seen: Tally, state: int, item: int, union: float) -> None:
    counts, clicks, batch = seen.transitions[state, item], seen.clicks[state, item], intervals.batch
    level, place, spare = union + math.log(clicks + 1), 0, 1.0
    ask_interval(batch, 0, 0, clicks, level)  # serves all next states that were never seen
    for count in counts:
        if count > 0:
            place += 2
            ask_interval(batch, place, count, clicks, level)
    find_ends(batch, place + 2)
    place = 0
    for target in range(len(counts)):
        place += 2 * (counts[target] > 0)
        low, high = interval(batch, place if counts[target] > 0 else 0)
        intervals.floor[state, target, item], intervals.slack[state, target, item] = low, high - low
        spare -= low
    intervals.spare[state, item] = max(spare, 0.0)


@inline
def _weigh_best_rows(memory: Memory, board: Board, step: int, state: int) -> None:
    """Each row starts from its lower ends, and gives the spare mass to the best next states first."""
    intervals, ahead, order = memory.intervals, board.upper[step + 1], memory.by_upper[step]
    # Measured from the best next value, equal next values give exact ties.
    top = ahead[order[0]]
    for first in range(0, len(memory.shelf.weight), LANES):
        spare, shortfall = load(intervals.spare[state], first), splat(0.0)
        for rank in range(len(order) if ahead[order[-1]] < top else 0):
            target = order[rank]
            extra = minimum(load(intervals.slack[state, target], first), spare)
            spare -= extra
            shortfall += (load(intervals.floor[state, target], first) + extra) * (top - ahead[target])
        store(memory.shelf.weight, first, load(memory.shelf.reward[state], first) + (top - shortfall))


@inline
def _worst_weight(memory: Memory, board: Board, step: int, state: int, item: int) -> float:
    intervals, ahead, order = memory.intervals, board.lower[step + 1], memory.by_lower[step]
    spare, bottom, excess = intervals.spare[state, item], ahead[order[-1]], 0.0
    for rank in range(len(order) - 1 if ahead[order[0]] > bottom else -1, -1, -1):
        target = order[unsigned(rank)]
        extra = min(intervals.slack[state, target, item], spare)
        spare -= extra
        excess += (intervals.floor[state, target, item] + extra) * (ahead[target] - bottom)
    return memory.shelf.reward[state, item] + (bottom + excess)


@inline
def _lower_value(memory: Memory, board: Board, step: int, state: int) -> float:
    """From the list's end to its head, the worse end of each attraction interval."""
    shelf, items, value = memory.shelf, board.policy[step, state], 0.0
    for position in range(len(items), -1, -1):
        if position == len(items) or items[position] >= 0:
            item = item_at(items, position, no_click_of(shelf))
            gain = _worst_weight(memory, board, step, state, item) - value
            value += gain * (shelf.low[state, item] if gain > 0 else shelf.high[state, item])
    return value


@dataclass(frozen=True)
class IntervalVI(Learner):
    """A learner for both objectives, with no tuning constant.

    With probability 1 - delta, lower <= V(policy) <= V* <= upper in every episode.
    """

    delta: float = 0.005

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def __post_init__(self) -> None:
        self._store(delta=checks.real("delta", self.delta, 0, 1, strict=True))

    def memory_bytes(self, task: Task) -> int:
        return shelf_bytes(task) + 16 * task.n_states * (task.n_states + 5) * padded(task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        n_states, width = task.n_states, task.n_items + 1
        floor, slack = lane_array(n_states, n_states, width), lane_array(n_states, n_states, width, fill=1.0)
        intervals = Intervals(floor, slack, lane_array(n_states, width, fill=1.0), new_batch(2 * n_states * width))
        order = np.tile(np.arange(n_states, dtype=np.uint32), (task.horizon, 1))
        union = math.log(n_states * task.n_items + n_states * width * n_states) - math.log(self.delta)
        return Memory(new_shelf(task), intervals, new_agenda(task, all_read_all=True), order, order.copy(), union)
