"""GreedyVI: the backup of the paper's Algorithm 2, at the visited step and state only. Line numbers are that one's.

Upper values start at H and only fall; lower values start at 0 and only rise. The idea is from Efroni, Merlis,
Ghavamzadeh and Mannor, "Tight Regret Bounds for Model-Based Reinforcement Learning with Greedy Policies", NeurIPS 2019.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, fma, maximum, splat, sqrt, store, where_above
from fastcasc.kernels.records import StepOutcome, examined_items
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import (
    CLICKS,
    EXAMINED,
    OWN,
    StepCounts,
    in_lanes,
    move,
    moves_of,
    new_step_counts,
    of_pair,
    set_pair,
)
from fastcasc.learners import cascading_vi as vi
from fastcasc.learners.items import Bounds
from fastcasc.learners.shortcuts import item_rows
from fastcasc.learners.shortcuts.item_rows import ItemRows, best_list, stale_groups
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_of
from fastcasc.learners.step import StepLearner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

# What depends on a pair's counts alone: its attraction's bounds, 1 / clicks, and the factors of its transition bonus.
UPPER, LOWER, PER_CLICK, DEVIATION_FACTOR, COUNT_TERM = range(OWN, OWN + 5)


class Memory(NamedTuple):
    seen: StepCounts
    rewards: Rewards
    rows: ItemRows
    values: Floats  # (H, S, 2) the upper value's shortfall from H, in which ties are exact, and the lower value
    changes: Ints  # (H+1,) how often each step's values have changed
    log_term: float
    scale: float
    horizon: int


@inline
def _choose(memory: Memory, step: int, state: int, rng: Rng) -> Ints:
    seen, rows, value = memory.seen, memory.rows, memory.values[step, state]
    slot, groups = stale_groups(rows, seen, step, state, memory.changes[step + 1])
    tables = rows.tables[slot]
    attraction, weight = Bounds(tables[0], tables[1]), Bounds(tables[2], tables[3])
    for first in groups:
        reward, (upper, lower) = rewards_of(memory.rewards, state, first), _next_values(memory, step, state, first)
        store(attraction.upper, first, in_lanes(seen, state, first, UPPER))
        store(attraction.lower, first, in_lanes(seen, state, first, LOWER))
        store(weight.upper, first, reward + upper)  # line 9
        store(weight.lower, first, reward + lower)
    attraction.upper[seen.no_click] = attraction.lower[seen.no_click] = 1

    shortfall = memory.horizon - best_list(rows, slot, attraction.upper, attraction.lower, weight.upper)  # lines 10, 11
    least = vi.lower_value(attraction, weight.lower, rows.items, seen.no_click)  # line 12
    memory.changes[step] += (shortfall > value[0]) | (least > value[1])
    value[0], value[1] = max(value[0], shortfall), max(value[1], least)
    return rows.items


@inline
def _next_values(memory: Memory, step: int, state: int, first: int) -> tuple[Lanes, Lanes]:
    """Lines 7 and 8, for eight items: E[U] + b and E[D] - b. Until a click, E[U] and b are H, and E[D] is 0."""
    seen, horizon, moves = memory.seen, memory.horizon, moves_of(memory.seen, state, first)
    if moves.start == moves.stop:
        return splat(2 * horizon), splat(-horizon)
    per_click = in_lanes(seen, state, first, PER_CLICK)
    shortfall = square = squared_gap = lower = splat(0.0)
    for entry in moves if step + 1 < horizon else range(0):
        next_state, times = move(seen, entry)
        short, low = memory.values[step + 1, next_state, 0], memory.values[step + 1, next_state, 1]
        shortfall, square = fma(times, short, shortfall), fma(times, short * short, square)
        squared_gap = fma(times, (horizon - short - low) * (horizon - short - low), squared_gap)
        lower = fma(times, low, lower)
    shortfall *= per_click
    deviation = sqrt(maximum(square * per_click - shortfall * shortfall, 0.0))
    factors = in_lanes(seen, state, first, DEVIATION_FACTOR), in_lanes(seen, state, first, COUNT_TERM)
    bonus = vi.transition_bonus(memory, factors, deviation, squared_gap * per_click)
    upper = horizon - shortfall if step + 1 < horizon else where_above(per_click, 0.0, 0.0, horizon)
    return upper + bonus, lower * per_click - bonus


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    seen, state, clicked = memory.seen, outcome.state, outcome.item if outcome.item >= 0 else memory.seen.no_click
    for item in examined_items(outcome):
        examined = of_pair(seen, state, item, EXAMINED)
        mean = of_pair(seen, state, item, CLICKS) / examined  # line 4
        upper, lower = vi.attraction_bounds(mean, vi.attraction_bonus(memory, mean * (1 - mean), examined))  # 5 and 6
        set_pair(seen, state, item, UPPER, upper)
        set_pair(seen, state, item, LOWER, lower)
    clicks = of_pair(seen, state, clicked, CLICKS)
    deviation_factor, count_term = vi.transition_factors(memory, clicks)
    set_pair(seen, state, clicked, PER_CLICK, 1 / clicks)
    set_pair(seen, state, clicked, DEVIATION_FACTOR, deviation_factor)
    set_pair(seen, state, clicked, COUNT_TERM, count_term)
    item_rows.note_examined(memory.rows, seen, outcome)


@dataclass(frozen=True)
class GreedyVI(vi.BonusLearner, StepLearner):
    """CascadingVI's regret at a cost that does not grow with the states. Nobody has proved its guarantee for lists.

    delta, bonus_scale: as in `CascadingVI`.
    """

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)

    def memory_bytes(self, task: Task) -> int:
        return item_rows.item_rows_bytes(task) + 16 * task.horizon * task.n_states

    def start(self, task: Task, episodes: int) -> Memory:
        seen, rows = new_step_counts(task, 1, 0, 0, 0, np.inf), item_rows.new_item_rows(task, 4)
        values, changes = np.zeros((task.horizon, task.n_states, 2)), np.zeros(task.horizon + 1, np.int64)
        bonuses = vi.log_term(task, task.n_items, episodes, self.delta), self.bonus_scale, task.horizon
        return Memory(seen, new_rewards(task), rows, values, changes, *bonuses)
