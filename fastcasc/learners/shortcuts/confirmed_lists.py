"""Check whether the last plan's list is still the best. It mostly is, and a check is cheaper than a search.

A list is confirmed only if it is exactly what `build_list` would give.
"""

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import (
    LANES,
    count_bits,
    exceeds,
    fused,
    lane_numbers,
    load,
    matches,
    maximum,
    splat,
    where_above,
    where_equal,
)
from fastcasc.kernels.best_lists import clear, discount, fill_margins
from fastcasc.kernels.sorting import insert_by_weight, precedes
from fastcasc.model.checks import Floats, Ints


@inline
def still_best(
    attraction: Floats, weight: Floats, no_click: float, residual: Floats, chosen: Ints, items: Ints
) -> bool:
    """Whether the list `items` is still the best. If only its order by weight has changed, it is sorted again.

    `chosen` has the items in the order in which `build_list` chose them.
    """
    if chosen[0] < 0:
        return _is_by_weight(weight, items) and _ends_in_sure_click(attraction, weight, no_click, items)
    if not _would_be_chosen(attraction, weight, no_click, residual, chosen):
        return False
    if not _is_by_weight(weight, items):
        for length in range(len(items)):
            insert_by_weight(items, length, chosen[length], weight)
    return True


@inline
def _would_be_chosen(attraction: Floats, weight: Floats, no_click: float, residual: Floats, chosen: Ints) -> bool:
    """Whether each chosen item in turn still adds most. The items are known, so no pass waits for a search."""
    fill_margins(weight, no_click, residual)
    chance = covered = 0.0
    for item in chosen:
        own = fused(-chance, min(residual[item], covered), residual[item])
        gain = attraction[item] * own
        clear(residual, item)
        others = discount(attraction, residual, 0, len(residual), chance, covered)
        if gain <= 0 or exceeds(others, gain):
            return False
        if matches(others, gain) and _loses_a_tie(attraction, weight, residual, item, gain):
            return False
        chance = attraction[item]
        covered = own
    return True


@inline
def _loses_a_tie(attraction: Floats, weight: Floats, residual: Floats, item: int, gain: float) -> bool:
    """Whether an item that adds as much is heavier, or as heavy and earlier."""
    heaviest = heaviest_before = splat(-np.inf)
    index = lane_numbers()
    for first in range(0, len(residual), LANES):
        tied = where_equal(load(attraction, first) * load(residual, first), gain, load(weight, first), -np.inf)
        heaviest = maximum(tied, heaviest)
        heaviest_before = maximum(where_above(item, index, tied, -np.inf), heaviest_before)
        index += LANES
    return exceeds(heaviest, weight[item]) | matches(heaviest_before, weight[item]) != 0


@inline
def _ends_in_sure_click(attraction: Floats, weight: Floats, no_click: float, items: Ints) -> bool:
    """Whether the list has the m heaviest items and the last is sure to attract, as is usual with capped bonuses."""
    last = items[len(items) - 1]
    if attraction[last] < 1 or weight[last] <= no_click:
        return False
    ahead = 0
    index = lane_numbers()
    for first in range(0, len(weight), LANES):
        weights = load(weight, first)
        ahead += count_bits(exceeds(weights, weight[last]) | matches(weights, weight[last]) & exceeds(last, index))
        index += LANES
    return ahead < len(items)


@inline
def _is_by_weight(weight: Floats, items: Ints) -> bool:
    """Whether the list has all m items, in order of falling weight."""
    if items[len(items) - 1] < 0:
        return False
    is_sorted = True
    for position in range(1, len(items)):
        is_sorted &= precedes(weight, items[position - 1], items[position])
    return is_sorted
