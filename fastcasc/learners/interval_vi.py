"""IntervalVI: optimism within a KL interval around each attraction and each single transition probability."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.kl import IntervalBatch, find_ends, interval, new_batch, request_interval
from fastcasc.kernels.lanes import LANES, lane_array, load, minimum, padded, splat, store
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.sorting import sort_descending
from fastcasc.learners.base import Learner
from fastcasc.learners.items import Items, choose_list, new_items, table_bytes
from fastcasc.learners.shortcuts.stale_backups import (
    StaleBackups,
    new_stale_backups,
    note_new_counts,
    stale_states,
    store_bounds,
)
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.mdp import Task


class Intervals(NamedTuple):
    floor: Floats  # (state, next state, item) the lower ends
    slack: Floats  # (state, next state, item) upper less lower ends
    spare: Floats  # (state, item) the mass that the lower ends leave
    batch: IntervalBatch  # the ends being found


class Memory(NamedTuple):
    items: Items
    intervals: Intervals
    backups: StaleBackups
    by_upper: Indices  # (H, S) next states by descending upper value
    by_lower: Indices  # (H, S) and by descending lower value
    weight: Floats  # (N+1,) of the backup under way
    union: float  # log(M / delta)


@inline
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    items, horizon = memory.items, len(plan.policy)
    _refresh_attractions(memory, seen)
    for index in range(seen.n_changed[0]):
        state, item, was_clicked = changed_pair(seen, index)
        note_new_counts(memory.backups, state)
        if was_clicked and horizon > 1:
            _refresh_row(memory.intervals, seen, state, item, memory.union)
    for step in range(horizon - 1, -1, -1):
        sort_descending(memory.by_upper[step], plan.upper[step + 1])
        sort_descending(memory.by_lower[step], plan.lower[step + 1])
        for state in stale_states(memory.backups, plan, step):
            _weigh_best_rows(memory, plan, step, state)
            upper = choose_list(items, memory.weight, plan, step, state, as_printed=False)
            lower = _lower_value(memory, plan, step, state)
            store_bounds(memory.backups, plan, step, state, upper, lower)
            plan.loss_bound[step, state] = upper - lower


@inline
def _refresh_attractions(memory: Memory, seen: RunningCounts) -> None:
    items, batch, n_changed = memory.items, memory.intervals.batch, seen.n_changed[0]
    for index in range(n_changed):
        state, item, _ = changed_pair(seen, index)
        examined = seen.examined[state, item]
        request_interval(batch, 2 * index, seen.clicks[state, item], examined, memory.union + math.log(examined + 1))
    find_ends(batch, 2 * n_changed)
    for index in range(n_changed):
        state, item, _ = changed_pair(seen, index)
        if item != items.no_click:
            items.attraction.lower[state, item], items.attraction.upper[state, item] = interval(batch, 2 * index)


@inline
def _refresh_row(intervals: Intervals, seen: RunningCounts, state: int, item: int, union: float) -> None:
    counts, clicks, batch = seen.transitions[state, item], seen.clicks[state, item], intervals.batch
    level, place, spare = union + math.log(clicks + 1), 0, 1.0
    request_interval(batch, 0, 0, clicks, level)  # serves all next states that were never seen
    for count in counts:
        if count > 0:
            place += 2
            request_interval(batch, place, count, clicks, level)
    find_ends(batch, place + 2)
    place = 0
    for target in range(len(counts)):
        place += 2 * (counts[target] > 0)
        low, high = interval(batch, place if counts[target] > 0 else 0)
        intervals.floor[state, target, item], intervals.slack[state, target, item] = low, high - low
        spare -= low
    intervals.spare[state, item] = max(spare, 0.0)


@inline
def _weigh_best_rows(memory: Memory, plan: CurrentPlan, step: int, state: int) -> None:
    """Each row starts from its lower ends, and gives the spare mass to the best next states first."""
    intervals, ahead, order = memory.intervals, plan.upper[step + 1], memory.by_upper[step]
    # Measured from the best next value, equal next values give exact ties.
    top = ahead[order[0]]
    for first in range(0, len(memory.weight), LANES):
        spare, shortfall = load(intervals.spare[state], first), splat(0.0)
        for rank in range(len(order) if ahead[order[-1]] < top else 0):
            target = order[rank]
            extra = minimum(load(intervals.slack[state, target], first), spare)
            spare -= extra
            shortfall += (load(intervals.floor[state, target], first) + extra) * (top - ahead[target])
        store(memory.weight, first, load(memory.items.reward[state], first) + (top - shortfall))


@inline
def _worst_weight(memory: Memory, plan: CurrentPlan, step: int, state: int, item: int) -> float:
    intervals, ahead, order = memory.intervals, plan.lower[step + 1], memory.by_lower[step]
    spare, bottom, excess = intervals.spare[state, item], ahead[order[-1]], 0.0
    for rank in range(len(order) - 1 if ahead[order[0]] > bottom else -1, -1, -1):
        target = order[rank]
        extra = min(intervals.slack[state, target, item], spare)
        spare -= extra
        excess += (intervals.floor[state, target, item] + extra) * (ahead[target] - bottom)
    return memory.items.reward[state, item] + (bottom + excess)


@inline
def _lower_value(memory: Memory, plan: CurrentPlan, step: int, state: int) -> float:
    """From the list's end to its head, the worse end of each attraction interval."""
    items, shown, value = memory.items, plan.policy[step, state], 0.0
    for position in range(len(shown), -1, -1):
        if position == len(shown) or shown[position] >= 0:
            item = item_at(shown, position, items.no_click)
            gain = _worst_weight(memory, plan, step, state, item) - value
            value += gain * (items.attraction.lower[state, item] if gain > 0 else items.attraction.upper[state, item])
    return value


@dataclass(frozen=True)
class IntervalVI(Learner):
    """A learner for both objectives, with no tuning constant.

    With probability 1 - delta, lower <= V(policy) <= V* <= upper in every episode.
    """

    delta: float = 0.005

    plan = staticmethod(_plan)
    plans_all_states = True
    reports = ("upper", "lower", "loss_bound")

    def __post_init__(self) -> None:
        self._store(delta=checks.real("delta", self.delta, 0, 1, strict=True))

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 0) + 16 * task.n_states * (task.n_states + 5) * padded(task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        n_states, width = task.n_states, task.n_items + 1
        floor, slack = lane_array(n_states, n_states, width), lane_array(n_states, n_states, width, fill=1.0)
        intervals = Intervals(floor, slack, lane_array(n_states, width, fill=1.0), new_batch(2 * n_states * width))
        order = np.tile(np.arange(n_states, dtype=np.uint32), (task.horizon, 1))
        union = math.log(n_states * task.n_items + n_states * width * n_states) - math.log(self.delta)
        backups = new_stale_backups(task)
        backups.predecessors[:] = -1  # an interval admits moves that were never seen
        return Memory(new_items(task), intervals, backups, order, order.copy(), lane_array(width), union)
