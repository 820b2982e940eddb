"""IntervalVI: optimism within a KL interval around each attraction and each single transition probability.

There are M = S N + S (N+1) S such Bernoulli means. One with n samples and the observed rate x' keeps every x with

    n kl(x', x) <= log(M (n + 1) / delta).

Backward induction then takes, within these intervals, the best model for the upper values and the list, and the worst
for that list's lower value. q is an attraction, p a transition row, r a reward, and U and D are the next step's upper
and lower values.

The episode loop stops once upper - lower at the start, which bounds the policy's loss, is at most epsilon.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import LANES, lane_array, load, store
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.kl import IntervalBatch, find_ends, interval, new_batch, request_interval
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout, clicked_groups, entries_of, group_of, moves_of_item, next_state_of
from fastcasc.learners import extreme_rows
from fastcasc.learners.base import Learner
from fastcasc.learners.extreme_rows import StatesByValue, least_distance, least_distance_of_item, rank_states
from fastcasc.learners.items import Items, choose_list, new_items, table_bytes
from fastcasc.learners.shortcuts import stale_backups as stale
from fastcasc.learners.wrapped import planner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    items: Items
    rows: extreme_rows.RowIntervals
    best_first: StatesByValue  # next states by their upper values
    worst_first: StatesByValue  # next states by their lower values, the lowest first
    weight: Floats  # (N+1,) scratch space
    batch: IntervalBatch
    backups: stale.StaleBackups
    log_term: float  # log(M / delta)

    @property
    def layout(self) -> Layout:
        return extreme_rows.LAYOUT


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    # The intervals depend on the counts alone, and are new only where those changed.
    for index in range(seen.n_changed[0]):
        state, item, was_clicked = changed_pair(seen, index)
        stale.note_new_counts(memory.backups, state)
        if item != memory.items.no_click:
            _bound_attraction(memory, seen, state, item)
        if was_clicked and len(plan.policy) > 1:
            _bound_row(memory, seen, state, item)

    for step in range(len(plan.policy) - 1, -1, -1):
        # An interval admits moves that were never seen, so every backup reads the best and the worst next states.
        best_are_new = rank_states(memory.best_first, step, plan.upper[step + 1])
        if rank_states(memory.worst_first, step, plan.lower[step + 1]) or best_are_new:
            stale.note_all_stale(memory.backups, step)
        for state in stale.stale_states(memory.backups, plan, step):
            _weigh_best_rows(memory, seen, step, state)
            upper = choose_list(memory.items, memory.weight, plan, step, state, as_printed=False)  # by BestPerm
            lower = _lower_value(memory, seen, step, state, plan.policy[step, state])
            stale.store_bounds(memory.backups, plan, step, state, upper, lower)
            plan.loss_bound[step, state] = upper - lower


@inline
def _level(memory: Memory, samples: int) -> float:
    """Return log(M (n + 1) / delta), the bound on n kl for a mean with n samples."""
    return memory.log_term + math.log(samples + 1)


@inline
def _bound_attraction(memory: Memory, seen: RunningCounts, state: int, item: int) -> None:
    """Compute both ends of the interval of q, from the item's clicks and examinations."""
    attraction = memory.items.attraction
    examined = seen.examined[state, item]
    request_interval(memory.batch, 0, seen.clicks[state, item], examined, _level(memory, examined))
    find_ends(memory.batch, 2)
    attraction.lower[state, item], attraction.upper[state, item] = interval(memory.batch, 0)


@inline
def _bound_row(memory: Memory, seen: RunningCounts, state: int, item: int) -> None:
    """Compute the interval of p for each next state, from the moves there. States never reached share one."""
    successors = seen.successors
    group = group_of(successors, state, item)
    batch = memory.batch
    clicks = seen.clicks[state, item]
    level = _level(memory, clicks)
    place = 0
    request_interval(batch, 0, 0, clicks, level)
    for entry in entries_of(successors, group):
        stale.note_transition(memory.backups, state, next_state_of(successors, entry))
        moves = moves_of_item(successors, entry, item)
        if moves > 0:
            place += 2
            request_interval(batch, place, int64(moves), clicks, level)
    find_ends(batch, place + 2)

    place = 0
    spare = 1.0  # the mass that the lower ends leave
    for entry in entries_of(successors, group):
        if moves_of_item(successors, entry, item) > 0:
            place += 2
            low, high = interval(batch, place)
            extreme_rows.store_interval(successors, entry, item, low, high)
            spare -= low
    memory.rows.unseen[state, item] = interval(batch, 0)[1]
    memory.rows.spare[state, item] = max(spare, 0.0)


@inline
def _weigh_best_rows(memory: Memory, seen: RunningCounts, step: int, state: int) -> None:
    """weight = r + the highest E[U] over the rows p within the intervals, for eight items at a time."""
    reward = memory.items.reward[state]
    best = memory.best_first.value[step, 0]
    for items in range(0, len(reward), LANES):  # an item never clicked may lead anywhere
        store(memory.weight, items, load(reward, items) + best)
    for group in clicked_groups(seen.successors, state):
        shortfall = least_distance(memory.rows, seen.successors, memory.best_first, step, group)
        items = group - group_of(seen.successors, state, 0)
        store(memory.weight, items, load(reward, items) + (best - shortfall))


@inline
def _worst_next_value(memory: Memory, seen: RunningCounts, step: int, state: int, item: int) -> float:
    """The lowest E[D] over the rows p within the item's intervals."""
    ranking = memory.worst_first
    excess = 0.0
    if seen.clicks[state, item] > 0:
        excess = least_distance_of_item(memory.rows, seen.successors, ranking, step, state, item, memory.weight)
    return ranking.value[step, 0] + excess


@inline
def _lower_value(memory: Memory, seen: RunningCounts, step: int, state: int, shown: Ints) -> float:
    """From no click up to the list's head, value += q (r + the lowest E[D] - value), with the worse end of q."""
    items = memory.items
    value = 0.0
    for position in range(len(shown), -1, -1):
        if position == len(shown) or shown[position] >= 0:
            item = item_at(shown, position, items.no_click)
            gain = items.reward[state, item] + _worst_next_value(memory, seen, step, state, item) - value
            value += gain * (items.attraction.lower[state, item] if gain > 0 else items.attraction.upper[state, item])
    return value


@dataclass(frozen=True)
class IntervalVI(Learner):
    """A learner for both regret and best-policy identification, with no tuning constant.

    With probability 1 - delta, lower <= V(policy) <= V* <= upper in every episode.
    """

    delta: float = 0.005

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def __post_init__(self) -> None:
        self._store(delta=checks.real("delta", self.delta, 0, 1, strict=True))

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 2) + task.n_states * (32 * task.horizon + 700)

    def start(self, task: Task, episodes: int) -> Memory:
        n_states = task.n_states
        width = task.n_items + 1
        n_means = n_states * task.n_items + n_states * width * n_states
        return Memory(
            items=new_items(task),
            rows=extreme_rows.new_row_intervals(task),
            best_first=extreme_rows.new_states_by_value(task, prefers_low=False),
            worst_first=extreme_rows.new_states_by_value(task, prefers_low=True),
            weight=lane_array(width),
            batch=new_batch(2 * (n_states + 1)),
            backups=stale.new_stale_backups(task),
            log_term=math.log(n_means) - math.log(self.delta),
        )
