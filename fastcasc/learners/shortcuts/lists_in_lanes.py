"""BestPerm for eight states at once, a state to a lane.

With items in the lanes, each pass ends in a search across them and a branch, and the next pass waits for both. Here
nothing does. The arithmetic is that of `build_list` and `finish_list`; a state that needs their rules for items that
add nothing, or for ties between different weights, is left to them.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    fma,
    lane_array,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    transpose,
    where_above,
    where_equal,
)
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task

MOST_ITEMS = 127  # past that, the searches are a small part of a pass
_FEWEST_STATES = 3


class Columns(NamedTuple):
    """Scratch space, with a lane for each state."""

    states: Indices  # (LANES,)
    attraction: Floats  # (N+1, LANES)
    weight: Floats
    residual: Floats
    gain: Floats
    number: Floats  # of the item, in every lane
    listed: Floats  # (m, 3, LANES) each listed item's weight, number and attraction
    value: Floats  # (LANES,) of each list
    values: Floats  # (S,) the same, by state
    left: Indices  # (S,) the states that are left to `build_list`
    n_items: int


def new_columns(task: Task) -> Columns:
    rows = padded(task.n_items + 1) if task.n_items <= MOST_ITEMS else 0
    tables = *lane_array(5, rows, LANES), lane_array(task.max_items, 3, LANES), lane_array(LANES)
    tables[4][:] = np.arange(rows)[:, None]
    by_state = np.zeros(task.n_states), np.zeros(task.n_states, np.uint32)
    return Columns._make([np.zeros(LANES, np.uint32), *tables, *by_state, task.n_items])


@inline
def choose_in_lanes(
    columns: Columns, attraction: Floats, weight: Floats, chosen: Ints, lists: Ints, states: Indices
) -> Indices:
    """Fill `lists` (S, m) and `columns.values` for these states, and return those that are left."""
    if len(states) < _FEWEST_STATES or not len(columns.weight):
        return states
    left, n_left, count = columns.left, 0, 0
    for index in range(len(states)):
        if chosen[states[index], 0] >= 0:  # or its last list needed the other rules
            columns.states[count], count = states[index], count + 1
        else:
            left[n_left], n_left = states[index], n_left + 1
        if count == LANES or index == len(states) - 1:
            holds = _best_lists(columns, attraction, weight) if count >= _FEWEST_STATES else 0
            for lane in range(count):
                state = columns.states[lane]
                if holds >> lane & 1:
                    columns.values[state] = columns.value[lane]
                    for position in range(lists.shape[1]):
                        lists[state, position] = int(columns.listed[position, 1, lane])
                else:
                    left[n_left], n_left = state, n_left + 1
            count = 0
    return left[:n_left]


@inline
def _best_lists(columns: Columns, attraction: Floats, weight: Floats) -> int:
    """For `columns.states`, from tables (S, N+1). Returns a bit for each whose list and value hold."""
    for first in range(0, weight.shape[1], LANES):
        transpose(attraction, columns.states, first, columns.attraction)
        transpose(weight, columns.states, first, columns.weight)
    size = columns.n_items * LANES
    no_click, holds = load(columns.weight, size), (1 << LANES) - 1
    for at in range(0, size, LANES):
        store(columns.residual, at, maximum(load(columns.weight, at) - no_click, 0.0))
    item, chance, covered = splat(-1.0), splat(0.0), splat(0.0)
    for length in range(len(columns.listed)):
        best, discount = splat(0.0), 0.0 - chance
        for at in range(0, size, LANES):
            residual = load(columns.residual, at)
            residual = where_equal(
                load(columns.number, at), item, 0.0, fma(discount, minimum(residual, covered), residual)
            )
            gain = load(columns.attraction, at) * residual
            store(columns.residual, at, residual)
            store(columns.gain, at, gain)
            best = maximum(gain, best)
        heaviest = own = splat(-np.inf)
        for at in range(size - LANES, -1, -LANES):  # so that the first of equals stays
            gain = load(columns.gain, at)
            item = where_equal(gain, best, load(columns.number, at), item)
            own = where_equal(gain, best, load(columns.weight, at), own)
            chance = where_equal(gain, best, load(columns.attraction, at), chance)
            covered = where_equal(gain, best, load(columns.residual, at), covered)
            heaviest = maximum(own, heaviest)
        holds &= exceeds(best, 0.0) & ~exceeds(heaviest, own)
        _insert(columns.listed, length, own, item, chance)
    value = no_click
    for position in range(len(columns.listed) - 1, -1, -1):
        own, chance = load(columns.listed[position], 0), load(columns.listed[position], 2 * LANES)
        value = minimum(maximum(chance * own + (1.0 - chance) * value, value), own)
    store(columns.value, 0, value)
    return holds


@inline
def _insert(listed: Floats, length: int, weight: Lanes, item: Lanes, chance: Lanes) -> None:
    for position in range(length + 1):
        row = listed[position]
        other_weight, other, other_chance = load(row, 0), load(row, LANES), load(row, 2 * LANES)
        lead = (
            where_equal(weight, other_weight, other - item, weight - other_weight) if position < length else splat(1.0)
        )
        store(row, 0, where_above(lead, 0.0, weight, other_weight))
        store(row, LANES, where_above(lead, 0.0, item, other))
        store(row, 2 * LANES, where_above(lead, 0.0, chance, other_chance))
        weight, item = where_above(lead, 0.0, other_weight, weight), where_above(lead, 0.0, other, item)
        chance = where_above(lead, 0.0, other_chance, chance)
