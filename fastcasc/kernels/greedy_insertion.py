"""A good list under any click model: insert the item, at the place, that adds most, until none adds anything.

This is approximate, and far quicker than `tail_search`. Ties go to the higher place, and then to the lower item.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    fma,
    lane_array,
    lane_numbers,
    largest,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    splat,
    store,
    where_above,
    where_equal,
)
from fastcasc.model.checks import Floats, Ints


class Insertion(NamedTuple):
    """A click model, and the items to choose from. The caller fills all fields but the last two."""

    attention: Floats  # (m,)
    satisfaction: Floats  # (m,)
    persistence: Floats  # (1,)
    reward: Floats  # (N,) in whole lanes
    item_satisfaction: Floats  # its product with a place's is capped at 1
    closed: Floats  # -inf for an item that is listed, and for the padding; and else 0
    below: Floats  # (m+1,) what the list is worth from each place on, if it moved down one place


def new_insertion(attention: Floats, n_items: int) -> Insertion:
    reward, item_satisfaction, closed = lane_array(3, n_items)
    max_items = len(attention)
    return Insertion(
        attention, np.ones(max_items), np.ones(1), reward, item_satisfaction, closed, np.zeros(max_items + 1)
    )


@inline
def insert_greedily(
    problem: Insertion, attraction: Floats, weight: Floats, no_click: float, n_items: int, out: Ints
) -> float:
    """Fill `out` (m,), padded with -1, and return its value. A weight is the reward plus the next value."""
    for first in range(0, n_items, LANES):
        store(problem.closed, first, where_above(n_items - first, lane_numbers(), 0.0, -np.inf))
    for place in range(len(out)):
        out[place] = -1
    value = -np.inf
    for length in range(min(len(out), n_items)):
        problem.below[length] = 0.0
        for place in range(length - 1, -1, -1):
            gain, carry = _at_place(problem, attraction, weight, no_click, out[place], place + 1)
            problem.below[place] = gain + carry * problem.below[place + 1]
        above = 0.0
        reach = 1.0
        best_place = -1
        best_gain = 0.0
        for place in range(length + 1):
            gains = splat(-np.inf)
            for first in range(0, n_items, LANES):
                gains = maximum(_gains(problem, attraction, weight, no_click, place, first), gains)
            most = largest(gains)
            total = above + reach * (problem.attention[place] * most + problem.persistence[0] * problem.below[place])
            if total > value:
                value, best_place, best_gain = total, place, most
            if place < length:
                gain, carry = _at_place(problem, attraction, weight, no_click, out[place], place)
                above += reach * gain
                reach *= carry
        if best_place < 0:
            break
        for place in range(length, best_place, -1):
            out[place] = out[place - 1]
        out[best_place] = _take(problem, attraction, weight, no_click, n_items, best_place, best_gain)
    return no_click + value


@inline
def _at_place(
    problem: Insertion, attraction: Floats, weight: Floats, no_click: float, item: int, place: int
) -> tuple[float, float]:
    """What an item earns at a place that is reached, and its chance of passing the user on."""
    click = problem.attention[place] * attraction[item]
    stop = click * min(problem.satisfaction[place] * problem.item_satisfaction[item], 1.0)
    reward = problem.reward[item]
    return click * reward + stop * (weight[item] - reward - no_click), problem.persistence[0] * (1 - stop)


@inline
def _gains(problem: Insertion, attraction: Floats, weight: Floats, no_click: float, place: int, first: int) -> Lanes:
    """What eight items add at this place, if it is reached and noticed. The padding's are -inf or NaN."""
    reward = load(problem.reward, first)
    stops = minimum(problem.satisfaction[place] * load(problem.item_satisfaction, first), 1.0)
    advantage = load(weight, first) - reward - (no_click + problem.persistence[0] * problem.below[place])
    return fma(load(attraction, first), fma(stops, advantage, reward), load(problem.closed, first))


@inline
def _take(
    problem: Insertion, attraction: Floats, weight: Floats, no_click: float, n_items: int, place: int, gain: float
) -> int:
    """Mark as listed the first item that adds `gain` at this place, and return it."""
    for first in range(0, n_items, LANES):
        lanes = matches(_gains(problem, attraction, weight, no_click, place, first), gain)
        if lanes:
            lane = lowest_bit(lanes)
            store(problem.closed, first, where_equal(lane_numbers(), lane, -np.inf, load(problem.closed, first)))
            return first + lane
    return 0
