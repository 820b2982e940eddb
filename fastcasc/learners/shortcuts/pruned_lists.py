"""BestPerm on long rows, passing over the blocks of items that cannot add most.

A block's ceilings are its largest attraction and its largest weight. What an item adds rises with both, rounding
included, so none in the block adds more than an item with both ceilings would. Nor does any add more than it would have
to a shorter list. The arithmetic and the rules for ties are those of `build_list`, and so is the list.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    fma,
    lane_array,
    largest,
    load,
    lowest_bit,
    matches,
    maximum,
    minimum,
    splat,
    store,
)
from fastcasc.kernels.sorting import insert_by_weight, precedes
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

BLOCK = 4 * LANES
_LISTED = -2.0  # stands in for a listed item's attraction during the search


class Search(NamedTuple):
    """Scratch space."""

    chosen: Ints  # (m,) the listed items, in the order of their choice
    listed: Floats  # (m, 3) their attractions; and the attraction and residual of each that discounts others
    bound: Floats  # (blocks,)
    gain: Floats  # (BLOCK,)


class Problem(NamedTuple):
    """Rows are in whole blocks. Their padding, like no click, is not above no click."""

    attraction: Floats
    weight: Floats
    most_attraction: Floats  # (blocks,)
    most_weight: Floats
    no_click: float


def new_search(task: Task) -> Search:
    lists = np.zeros(task.max_items, np.int64), np.zeros((task.max_items, 3))
    return Search(*lists, lane_array(task.n_items // BLOCK + 1), lane_array(BLOCK))


@inline
def renew_ceilings(ceilings: Floats, row: Floats, changed: Indices) -> None:
    """Of the blocks that hold these items, which must rise."""
    first = -BLOCK
    for item in changed:
        if item >= first + BLOCK:
            first = int(item) & -BLOCK
            low = maximum(load(row, first), load(row, first + LANES))
            high = maximum(load(row, first + 2 * LANES), load(row, first + 3 * LANES))
            ceilings[first // BLOCK] = largest(maximum(low, high))


@inline
def build_pruned_list(problem: Problem, search: Search, out: Ints) -> None:
    attraction, weight, listed, discounts = problem.attraction, problem.weight, search.listed, 0
    for position in range(len(out)):
        out[position] = -1
    for length in range(len(out)):
        item = _best_addition(problem, search, discounts, False)
        if item < 0:
            item, discounts = _next_among_ties(problem, search, discounts, out[length - 1] if length else -1)
            if item < 0:
                break
        residual = largest(_residual(splat(weight[item]), problem.no_click, listed, discounts))
        listed[discounts, 1], listed[discounts, 2], discounts = attraction[item], residual, discounts + 1
        listed[length, 0], search.chosen[length], attraction[item] = attraction[item], item, _LISTED
        insert_by_weight(out, length, item, weight)
    for length in range(len(out)):
        if out[length] >= 0:
            attraction[search.chosen[length]] = listed[length, 0]


@subroutine
def _next_among_ties(problem: Problem, search: Search, discounts: int, last: int) -> tuple[int, int]:
    """As in `best_lists`. Also returns how many of the listed items still discount the others."""
    heaviest = _best_addition(problem, search, 0, True)
    if heaviest < 0 or last < 0 or problem.attraction[heaviest] == 1 or precedes(problem.weight, heaviest, last):
        return heaviest, discounts
    head = _best_addition(problem, search, 0, False)
    return head if head >= 0 else heaviest, 0


@inline
def _best_addition(problem: Problem, search: Search, discounts: int, as_sure: bool) -> int:
    """The item that adds most, or would were all sure to attract; of several the heaviest, then the first; or -1."""
    weight, bounds, highest = problem.weight, search.bound, splat(0.0)
    for at in range(0, len(bounds), LANES):
        bound = _residual(load(problem.most_weight, at), problem.no_click, search.listed, discounts)
        bound = bound if as_sure else bound * load(problem.most_attraction, at)
        bound = minimum(bound, load(bounds, at)) if discounts > 0 else bound
        store(bounds, at, bound)
        highest = maximum(bound, highest)
    top, at = largest(highest), 0
    if top <= 0:
        return -1
    while not matches(load(bounds, at), top):
        at += LANES
    item, most, blocks, following = -1, 0.0, matches(load(bounds, at), top), 0
    promising = at + lowest_bit(blocks)  # it sets the bar for the others
    blocks &= -blocks
    while True:
        while blocks:
            block, blocks = at + lowest_bit(blocks), blocks & blocks - 1
            if following == 0 or block != promising:
                may_win_tie = item >= 0 and _may_precede(problem, block, item)
                if bounds[block] > most or (may_win_tie and bounds[block] == most):
                    gain = bounds[block] = largest(_gains(problem, search, block * BLOCK, discounts, as_sure))
                    if gain > most or (may_win_tie and gain == most):
                        rival = _first_of_gain(weight, search.gain, block * BLOCK, gain)
                        item, most = rival if gain > most or precedes(weight, rival, item) else item, gain
        if following == len(bounds):
            return item
        at, following = following, following + LANES
        blocks = ~exceeds(most, load(bounds, at)) & exceeds(load(bounds, at), 0.0)


@inline
def _may_precede(problem: Problem, block: int, item: int) -> bool:
    heaviest, weight = problem.most_weight[block], problem.weight[item]
    return (heaviest > weight) | ((heaviest == weight) & (block * BLOCK < item))


@inline
def _gains(problem: Problem, search: Search, first: int, discounts: int, as_sure: bool) -> Lanes:
    """Put what each item of a block adds in `search.gain`, and return the largest in each lane."""
    weight, no_click = problem.weight, problem.no_click
    a, b = maximum(load(weight, first) - no_click, 0.0), maximum(load(weight, first + LANES) - no_click, 0.0)
    c = maximum(load(weight, first + 2 * LANES) - no_click, 0.0)
    d = maximum(load(weight, first + 3 * LANES) - no_click, 0.0)
    for index in range(discounts):  # four at a time, so that none waits for its own last result
        chance, covered = -search.listed[index, 1], search.listed[index, 2]
        a, b = fma(chance, minimum(a, covered), a), fma(chance, minimum(b, covered), b)
        c, d = fma(chance, minimum(c, covered), c), fma(chance, minimum(d, covered), d)
    a, b = _gain(problem, search, first, 0, a, as_sure), _gain(problem, search, first, LANES, b, as_sure)
    c, d = _gain(problem, search, first, 2 * LANES, c, as_sure), _gain(problem, search, first, 3 * LANES, d, as_sure)
    return maximum(maximum(a, b), maximum(c, d))


@inline
def _gain(problem: Problem, search: Search, first: int, at: int, residual: Lanes, as_sure: bool) -> Lanes:
    attraction = load(problem.attraction, first + at)
    gain = residual * (minimum(attraction + 1.0, 1.0) if as_sure else attraction)
    store(search.gain, at, gain)
    return gain


@inline
def _first_of_gain(weight: Floats, gains: Floats, first: int, gain: float) -> int:
    """Of a block's items that add so much, the heaviest, then the first."""
    places = matches(load(gains, 0), gain) | matches(load(gains, LANES), gain) << LANES
    places |= matches(load(gains, 2 * LANES), gain) << 2 * LANES | matches(load(gains, 3 * LANES), gain) << 3 * LANES
    item = first + lowest_bit(places)
    while places & places - 1:
        places &= places - 1
        item = first + lowest_bit(places) if weight[first + lowest_bit(places)] > weight[item] else item
    return item


@inline
def _residual(weight: Lanes, no_click: float, listed: Floats, discounts: int) -> Lanes:
    residual = maximum(weight - no_click, 0.0)
    for index in range(discounts):
        residual = fma(-listed[index, 1], minimum(residual, listed[index, 2]), residual)
    return residual
