"""GreedyVI: the backup of the paper's Algorithm 2, at the visited step and state only. Line numbers are that one's.

Upper values start at H and only fall; lower values start at 0 and only rise. The idea is from Efroni, Merlis,
Ghavamzadeh and Mannor, "Tight Regret Bounds for Model-Based Reinforcement Learning with Greedy Policies", NeurIPS 2019.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, fma, maximum, splat, sqrt, store, where_above
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import (
    CLICKS,
    EXAMINED,
    StepCounts,
    in_lanes,
    move,
    moves_of,
    new_step_counts,
    own_columns,
    pair_of,
)
from fastcasc.learners import cascading_vi as vi
from fastcasc.learners.items import Bounds
from fastcasc.learners.shortcuts import item_rows
from fastcasc.learners.shortcuts.item_rows import ItemRows, attraction_row, best_list, weight_row
from fastcasc.learners.shortcuts.rewards import rewards_of
from fastcasc.learners.step import StepLearner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

# What depends on a pair's counts alone: its attraction's bounds, 1 / clicks, and the factors of its transition bonus.
UPPER, LOWER, PER_CLICK, DEVIATION_FACTOR, COUNT_TERM = own_columns(5)


class Memory(NamedTuple):
    seen: StepCounts
    rows: ItemRows
    values: Floats  # (H, S, 2) the upper value's shortfall from H, in which ties are exact, and the lower value
    changes: Floats  # (H+1,) how often each step's values have changed
    log_term: float
    scale: float
    horizon: int


@inline
def _choose(memory: Memory, step: int, state: int, rng: Rng) -> Ints:
    seen, rows, value = memory.seen, memory.rows, memory.values[step, state]
    attractions = attraction_row(rows, seen, state, (0.0, 0.0, 0.0))
    weights = weight_row(rows, seen, step, state, (memory.changes[step + 1], 0.0, 0.0))
    attraction, weight = Bounds(attractions.table[0], attractions.table[1]), Bounds(weights.table[0], weights.table[1])
    for first in attractions.stale:
        store(attraction.upper, first, in_lanes(seen, state, first, UPPER))
        store(attraction.lower, first, in_lanes(seen, state, first, LOWER))
    for first in weights.stale:
        reward, (upper, lower) = rewards_of(rows.rewards, state, first), _next_values(memory, step, state, first)
        store(weight.upper, first, reward + upper)  # line 9
        store(weight.lower, first, reward + lower)

    best = best_list(rows, attractions, weights, attraction.lower)  # line 10
    shortfall = memory.horizon - best  # line 11
    attraction.upper[seen.no_click] = attraction.lower[seen.no_click] = 1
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
    for item in outcome.examined:
        pair = pair_of(seen, state, item)
        mean = pair[CLICKS] / pair[EXAMINED]  # line 4
        bonus = vi.attraction_bonus(memory, mean * (1 - mean), pair[EXAMINED])  # line 5
        pair[UPPER], pair[LOWER] = vi.attraction_bounds(mean, bonus)  # line 6
    pair = pair_of(seen, state, clicked)
    pair[PER_CLICK], (pair[DEVIATION_FACTOR], pair[COUNT_TERM]) = (
        1 / pair[CLICKS],
        vi.transition_factors(memory, pair[CLICKS]),
    )
    item_rows.note_outcome(memory.rows, seen, outcome)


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
        seen, rows = new_step_counts(task, 1, 0, 0, 0, np.inf), item_rows.new_item_rows(task, 2)
        values, changes = np.zeros((task.horizon, task.n_states, 2)), np.zeros(task.horizon + 1)
        bonuses = vi.log_term(task, task.n_items, episodes, self.delta), self.bonus_scale, task.horizon
        return Memory(seen, rows, values, changes, *bonuses)
