"""BestPerm where the list changes from call to call, and ties are common: `build_list` without its guesses.

A pass takes a block of items at a time, and keeps only the block's largest gains. The arithmetic and the rules for ties
are those of `build_list`, and so is the list.
"""

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    fma,
    largest,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    splat,
    store,
)
from fastcasc.kernels.best_lists import Workspace, insert_by_weight, next_among_ties
from fastcasc.model.checks import Floats, Ints

BLOCK = 4 * LANES
_ALL_BUT_ONE = (np.arange(2 * LANES) != LANES).astype(float)
_NEARLY, _LEAST_GAIN = 1 - 2.0**-30, 1e-290  # the first is far beyond what rounding can do


@inline
def build_changing_list(
    attraction: Floats, weight: Floats, no_click: float, work: Workspace, out: Ints, expect_equals: bool
) -> None:
    """Rows, the workspace's too, are in whole blocks. To look for equal items pays only where they are common."""
    residual, heaviest = work.residual, splat(no_click)
    for first in range(0, len(residual), LANES):
        heaviest, margin = maximum(load(weight, first), heaviest), maximum(load(weight, first) - no_click, 0.0)
        store(work.margin, first, margin)
        store(residual, first, margin)
    chance, covered, top_weight = 0.0, 0.0, largest(heaviest)
    for position in range(len(out)):
        out[position] = -1
    for length in range(len(out)):
        best = splat(0.0)
        for first in range(0, len(residual), BLOCK):
            a = _discount(attraction, residual, first, chance, covered)
            b = _discount(attraction, residual, first + LANES, chance, covered)
            c = _discount(attraction, residual, first + 2 * LANES, chance, covered)
            d = _discount(attraction, residual, first + 3 * LANES, chance, covered)
            gains = maximum(maximum(a, b), maximum(c, d))
            store(work.score, first, gains)
            best = maximum(gains, best)
        gain = largest(best)
        if gain > 0:
            item, is_tied = _first_of_gain(attraction, weight, work, gain, top_weight)
            if expect_equals and is_tied and _fill_with_equals(attraction, weight, work, item, out, length):
                break
        else:
            item = next_among_ties(attraction, weight, work, out[length - 1] if length else -1)
            if item < 0:
                break
        chance, covered, first = attraction[item], residual[item], item & -LANES
        # As a whole group, since the next pass would have to wait for a single number.
        store(residual, first, load(residual, first) * load(_ALL_BUT_ONE, LANES - (item - first)))
        work.margin[item] = 0.0
        insert_by_weight(out, length, item, weight)


@inline
def _discount(attraction: Floats, residuals: Floats, first: int, chance: float, covered: float) -> Lanes:
    """Returns what the items add now."""
    residual = fma(-chance, minimum(load(residuals, first), covered), load(residuals, first))
    store(residuals, first, residual)
    return load(attraction, first) * residual


@inline
def _first_of_gain(
    attraction: Floats, weight: Floats, work: Workspace, gain: float, top_weight: float
) -> tuple[int, bool]:
    """Of the items that add so much, the heaviest, then the first; and whether it has the top weight and a rival."""
    item, heaviest = -1, -1e308
    for first in range(0, len(work.residual), BLOCK):
        if matches(load(work.score, first), gain):
            places = _places(attraction, work.residual, first, 0, gain) | _places(
                attraction, work.residual, first, LANES, gain
            )
            places |= _places(attraction, work.residual, first, 2 * LANES, gain)
            places |= _places(attraction, work.residual, first, 3 * LANES, gain)
            while places:
                other, places = first + lowest_bit(places), places & places - 1
                if weight[other] == top_weight:
                    return other, places != 0
                item, heaviest = other if weight[other] > heaviest else item, max(weight[other], heaviest)
    return item, False


@inline
def _places(attraction: Floats, residual: Floats, first: int, at: int, gain: float) -> int:
    return matches(load(attraction, first + at) * load(residual, first + at), gain) << at


@inline
def _fill_with_equals(attraction: Floats, weight: Floats, work: Workspace, item: int, out: Ints, length: int) -> bool:
    """Fill the rest of the list with items just like this one, if there are enough and no other comes near.

    An item of the top weight shrinks every residual by the same factor, so its equals stay ahead.
    """
    chance, count = attraction[item], length
    bar = last_gain = _NEARLY * chance * work.residual[item]
    for first in range(0, len(work.residual), LANES):
        near = exceeds(load(attraction, first) * load(work.residual, first), bar)
        if near & ~(matches(load(attraction, first), chance) & matches(load(weight, first), weight[item])):
            return False
        while near and count < len(out):
            work.chosen[count], count, near = first + lowest_bit(near), count + 1, near & near - 1
            last_gain *= 1 - chance
    if count < len(out) or last_gain < _LEAST_GAIN:
        return False
    for position in range(length, len(out)):
        if length == 0:
            out[position] = work.chosen[position]
        else:
            insert_by_weight(out, position, work.chosen[position], weight)
    return True
