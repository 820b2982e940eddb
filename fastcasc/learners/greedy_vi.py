"""GreedyVI: the backup of the paper's Algorithm 2, at the visited step and state only. Line numbers refer to it.

Upper values start at H and only fall; lower values start at 0 and only rise. The idea is from Efroni, Merlis,
Ghavamzadeh and Mannor, "Tight Regret Bounds for Model-Based Reinforcement Learning with Greedy Policies", NeurIPS 2019.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    fused,
    lane_array,
    load,
    lowest_bit,
    maximum,
    splat,
    sqrt,
    store,
    where_above,
)
from fastcasc.compiler.memory import prefetch
from fastcasc.kernels.best_lists import build_list, finish_list, first_items
from fastcasc.kernels.pools import FIRST, KEY, LENGTH, USED, VALUE
from fastcasc.kernels.records import Flags, StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import (
    CLICKED_NUMBER,
    CLICKS,
    EXAMINED,
    StepCounts,
    new_step_counts,
    own_columns,
)
from fastcasc.learners import cascading_vi as vi
from fastcasc.learners.allowed import as_items, takes_allowed
from fastcasc.learners.items import Bounds
from fastcasc.learners.rewards import rewards_of
from fastcasc.learners.shortcuts import item_rows
from fastcasc.learners.shortcuts.item_rows import ItemRows, best_list, pair_columns, weight_row
from fastcasc.learners.step import StepLearner
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

# These columns hold a pair's attraction bounds, 1 / clicks, and the factors of its transition bonus.
# MOVES is a copy of its number among the clicked pairs, by which its transitions are found.
UPPER, LOWER, PER_CLICK, DEVIATION_FACTOR, COUNT_TERM, MOVES = own_columns(6)
SHORTFALL, SQUARE, SQUARED_GAP, LEAST = range(4)  # the sums over next states
MANY_STATES = 2048  # with more, the values do not stay in the processor's cache, and are prefetched


class Memory(NamedTuple):
    seen: StepCounts
    rows: ItemRows
    values: Floats  # (H, S, 2) the upper value's shortfall from H, in which ties are exact, and the lower value
    changes: Floats  # (H+1,) how often each step's values have changed
    sums: Floats  # (4, N+1) scratch space
    clicked: Ints  # (N+1,) scratch space
    log_term: float
    scale: float
    horizon: int
    is_final: Flags


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    if allowed is not None:
        return _choose_among(memory, step, state, allowed)
    seen = memory.seen
    rows = memory.rows
    columns = pair_columns(rows, seen, state)
    weights = weight_row(rows, seen, step, state, memory.changes[step + 1])
    attraction = Bounds(columns.table[0], columns.table[1])
    weight = Bounds(weights.table[0], weights.table[1])
    _sum_over_moves(memory, columns.table, step, weights.stale)
    for first in weights.stale:
        reward = rewards_of(rows.rewards, state, first)
        upper, lower = _next_values(memory, columns.table, step, first)
        store(weight.upper, first, reward + upper)  # line 9
        store(weight.lower, first, reward + lower)

    best = best_list(rows, columns, weights, attraction.lower)  # line 10
    shortfall = memory.horizon - best  # line 11
    attraction.upper[seen.no_click] = attraction.lower[seen.no_click] = 1
    least = vi.lower_value(attraction, weight.lower, rows.items, seen.no_click)  # line 12
    value = memory.values[step, state]
    _set_values(memory, step, state, max(value[0], shortfall), max(value[1], least))
    return rows.items


@inline
def _choose_among(memory: Memory, step: int, state: int, allowed: Indices) -> Ints:
    """Back up over the allowed items only. They may differ next time, so the new values replace the old ones."""
    rows = memory.rows
    no_click = len(allowed)
    table = item_rows.columns_of_some(rows, memory.seen, state, allowed)
    attraction = Bounds(table[0], table[1])
    weight = Bounds(rows.some_weights[0], rows.some_weights[1])
    _sum_over_moves(memory, table, step, rows.weights.firsts[: no_click // LANES + 1])
    for first in range(0, no_click + 1, LANES):
        reward = load(weight.upper, first)
        upper, lower = _next_values(memory, table, step, first)
        store(weight.upper, first, reward + upper)
        store(weight.lower, first, reward + lower)
    work = first_items(rows.some_work, no_click + 1)
    build_list(attraction.upper, weight.upper, weight.upper[no_click], work, rows.items)
    best = finish_list(attraction.upper, attraction.lower, weight.upper, weight.upper[no_click], no_click, rows.items)
    attraction.upper[no_click] = attraction.lower[no_click] = 1
    least = vi.lower_value(attraction, weight.lower, rows.items, no_click)
    _set_values(memory, step, state, max(memory.horizon - best, 0.0), least)
    return as_items(rows.items, allowed)


@inline
def _set_values(memory: Memory, step: int, state: int, shortfall: float, least: float) -> None:
    if not memory.is_final[state]:
        value = memory.values[step, state]
        memory.changes[step] += (shortfall != value[0]) | (least != value[1])
        value[0] = shortfall
        value[1] = least


@inline
def _column(columns: Floats, first: int, column: int) -> Lanes:
    return load(columns[column - UPPER], first)


@inline
def _next_values(memory: Memory, columns: Floats, step: int, first: int) -> tuple[Lanes, Lanes]:
    """Lines 7 and 8, for eight items: E[U] + b and E[D] - b. Until a click, E[U] and b are H, and E[D] is 0."""
    horizon = memory.horizon
    per_click = _column(columns, first, PER_CLICK)
    if not exceeds(per_click, 0.0):
        return splat(2 * horizon), splat(-horizon)
    sums = memory.sums
    shortfall = load(sums[SHORTFALL], first) * per_click
    deviation = sqrt(maximum(load(sums[SQUARE], first) * per_click - shortfall * shortfall, 0.0))
    factors = _column(columns, first, DEVIATION_FACTOR), _column(columns, first, COUNT_TERM)
    bonus = vi.transition_bonus(memory, factors, deviation, load(sums[SQUARED_GAP], first) * per_click)
    upper = where_above(per_click, 0.0, 0.0, horizon) if step + 1 == horizon else horizon - shortfall
    return upper + bonus, load(sums[LEAST], first) * per_click - bonus


@inline
def _sum_over_moves(memory: Memory, columns: Floats, step: int, groups: Indices) -> None:
    """Sum the next states' values into `memory.sums`, for the clicked items of these groups; 0 at the last step."""
    sums = memory.sums
    clicked = memory.clicked
    count = 0
    for first in groups:
        lanes = exceeds(_column(columns, first, PER_CLICK), 0.0)
        for row in range(len(sums) if lanes else 0):
            store(sums[row], first, splat(0.0))
        while lanes and step + 1 < memory.horizon:
            clicked[count] = first + lowest_bit(lanes)
            count += 1
            lanes &= lanes - 1
    moves = memory.seen.moves.table
    values = memory.values[min(step + 1, memory.horizon - 1)]
    for item in clicked[: count * (len(values) > MANY_STATES)]:
        prefetch(values, moves[memory.seen.clicked.table[int64(columns[MOVES - UPPER, item]), FIRST], KEY])
    for item in clicked[:count]:
        extent = memory.seen.clicked.table[int64(columns[MOVES - UPPER, item])]
        shortfall = square = squared_gap = least = 0.0
        for at in range(extent[FIRST], extent[FIRST] + extent[LENGTH]):
            times = float(moves[at, VALUE])
            short = values[moves[at, KEY], 0]
            low = values[moves[at, KEY], 1]
            gap = memory.horizon - short - low
            shortfall = fused(times, short, shortfall)
            square = fused(times, short * short, square)
            squared_gap = fused(times, gap * gap, squared_gap)
            least = fused(times, low, least)
        sums[SHORTFALL, item] = shortfall
        sums[SQUARE, item] = square
        sums[SQUARED_GAP, item] = squared_gap
        sums[LEAST, item] = least


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    seen = memory.seen
    last = len(outcome.examined) - (outcome.item >= 0)  # the place of the click, or of no click
    for place in range(last + 1):
        item = outcome.examined[place] if place < len(outcome.examined) else seen.no_click
        pair = seen.pairs.table[seen.latest[place]]
        _bound_attraction(memory, pair)
        if place == last:
            _prepare_transition_bonus(memory, pair)
            item_rows.note_click(memory.rows, seen, item)
        item_rows.note_pair(memory.rows, outcome.state, item, pair)


@inline
def _bound_attraction(memory: Memory, pair: Floats) -> None:
    mean = pair[CLICKS] / pair[EXAMINED]  # line 4
    bonus = vi.attraction_bonus(memory, mean * (1 - mean), pair[EXAMINED])  # line 5
    pair[UPPER], pair[LOWER] = vi.attraction_bounds(mean, bonus)  # line 6


@inline
def _prepare_transition_bonus(memory: Memory, pair: Floats) -> None:
    pair[MOVES] = pair[CLICKED_NUMBER]
    pair[PER_CLICK] = 1 / pair[CLICKS]
    pair[DEVIATION_FACTOR], pair[COUNT_TERM] = vi.transition_factors(memory, pair[CLICKS])


@entry
def _observe_counts(memory: Memory) -> None:
    for number in range(1, memory.seen.pairs.sizes[USED]):
        pair = memory.seen.pairs.table[number]
        _bound_attraction(memory, pair)
        if pair[CLICKS] > 0:
            _prepare_transition_bonus(memory, pair)


@dataclass(frozen=True)
class GreedyVI(vi.BonusLearner, StepLearner):
    """CascadingVI's regret at a cost that does not grow with the states. Nobody has proved its guarantee for lists.

    delta, bonus_scale: as in `CascadingVI`.
    """

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)
    stops_when_final = True
    revision = 2
    _kept_since = 1

    def memory_bytes(self, task: Task) -> int:
        return item_rows.item_rows_bytes(task) + 16 * task.horizon * task.n_states

    def start(self, task: Task, episodes: int) -> Memory:
        values = np.zeros((task.horizon, task.n_states, 2))
        values[:, task.is_final, 0] = task.horizon  # such a state is worth 0
        return Memory(
            seen=new_step_counts(task, beside_pairs=[1, 0, 0, 0, np.inf, 0]),
            rows=item_rows.new_item_rows(task, n_columns=6),
            values=values,
            changes=np.zeros(task.horizon + 1),
            sums=lane_array(4, task.n_items + 1),
            clicked=np.zeros(task.n_items + 1, np.int64),
            log_term=vi.log_term(task, task.n_items, episodes, self.delta),
            scale=self.bonus_scale,
            horizon=task.horizon,
            is_final=task.is_final,
        )

    def _start_from(self, memory: Memory, counts: Counts) -> None:
        _observe_counts(memory)

    def _kept(self, memory: Memory) -> dict[str, np.ndarray]:
        return {"values": memory.values}
