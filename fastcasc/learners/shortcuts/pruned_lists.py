"""BestPerm for many items, which skips the blocks of 32 items that cannot hold the best addition to the list.

A block's ceilings are its largest attraction and its largest weight. What an item adds rises with both, rounding
included, so none in the block adds more than an item with both ceilings would. Nor does any add more than it would have
to a shorter list. The arithmetic and the rules for ties are those of `build_list`, and so is the list.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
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


class PrunedSearch(NamedTuple):
    """Scratch space."""

    chosen: Ints  # (m,) the listed items, in the order of their choice
    attraction: Floats  # (m,) the listed items' true attractions, which are put back after the search
    discounts: Floats  # (m, 2) the attraction and the residual of each listed item that discounts the others
    bound: Floats  # (blocks,) an upper bound on what any item of a block adds
    gain: Floats  # (BLOCK,) what each item of one block adds


class Problem(NamedTuple):
    """BestPerm's inputs, padded to whole blocks. No weight in the padding is above that of no click."""

    attraction: Floats
    weight: Floats
    most_attraction: Floats  # (blocks,)
    most_weight: Floats
    no_click: float


def new_search(task: Task) -> PrunedSearch:
    return PrunedSearch(
        chosen=np.zeros(task.max_items, np.int64),
        attraction=np.zeros(task.max_items),
        discounts=np.zeros((task.max_items, 2)),
        bound=lane_array(task.n_items // BLOCK + 1),
        gain=lane_array(BLOCK),
    )


@inline
def renew_ceilings(ceilings: Floats, row: Floats, changed: Indices) -> None:
    """Recompute the ceilings of the blocks that hold the items `changed`, which must be in rising order."""
    first = -BLOCK
    for item in changed:
        if item >= first + BLOCK:
            first = int64(item) & -BLOCK
            renew_ceiling(ceilings, row, first)


@inline
def renew_ceiling(ceilings: Floats, row: Floats, first: int) -> None:
    low = maximum(load(row, first), load(row, first + LANES))
    high = maximum(load(row, first + 2 * LANES), load(row, first + 3 * LANES))
    ceilings[first // BLOCK] = largest(maximum(low, high))


@inline
def build_pruned_list(problem: Problem, search: PrunedSearch, out: Ints) -> None:
    attraction = problem.attraction
    for position in range(len(out)):
        out[position] = -1
    n_discounts = 0
    for length in range(len(out)):
        item = _best_addition(problem, search, n_discounts, as_sure=False)
        if item < 0:
            item, n_discounts = _next_among_ties(problem, search, n_discounts, out[length - 1] if length else -1)
            if item < 0:
                break
        residual = _residual(splat(problem.weight[item]), problem.no_click, search.discounts, n_discounts)
        search.discounts[n_discounts, 0] = attraction[item]
        search.discounts[n_discounts, 1] = largest(residual)
        n_discounts += 1
        search.chosen[length] = item
        search.attraction[length] = attraction[item]
        attraction[item] = _LISTED
        insert_by_weight(out, length, item, problem.weight)
    for length in range(len(out)):
        if out[length] >= 0:
            attraction[search.chosen[length]] = search.attraction[length]


@subroutine
def _next_among_ties(problem: Problem, search: PrunedSearch, n_discounts: int, last: int) -> tuple[int, int]:
    """Pick an item when none adds value, as `best_lists` does. Return it, and how many discounts still apply."""
    heaviest = _best_addition(problem, search, 0, as_sure=True)
    if heaviest < 0 or last < 0 or problem.attraction[heaviest] == 1 or precedes(problem.weight, heaviest, last):
        return heaviest, n_discounts
    head = _best_addition(problem, search, 0, as_sure=False)
    return head if head >= 0 else heaviest, 0


@inline
def _best_addition(problem: Problem, search: PrunedSearch, n_discounts: int, as_sure: bool) -> int:
    """Return the item that adds most, or -1 if none adds anything. Ties go to the heaviest, then to the first.

    With `as_sure`, every attraction counts as 1.
    """
    bounds = search.bound
    promising = _bound_blocks(problem, search, n_discounts, as_sure)
    if promising < 0:
        return -1
    item, most = _search_block(problem, search, promising, n_discounts, as_sure, -1, 0.0)  # gives a gain to beat
    for first in range(0, len(bounds), LANES):
        blocks = exceeds(load(bounds, first), 0.0) & ~exceeds(most, load(bounds, first))
        while blocks:
            block = first + lowest_bit(blocks)
            blocks &= blocks - 1
            if block != promising:
                item, most = _search_block(problem, search, block, n_discounts, as_sure, item, most)
    return item


@inline
def _bound_blocks(problem: Problem, search: PrunedSearch, n_discounts: int, as_sure: bool) -> int:
    """Fill `search.bound`. Returns the first block of the highest bound, or -1 if none is positive."""
    bounds = search.bound
    highest = splat(0.0)
    for first in range(0, len(bounds), LANES):
        bound = _residual(load(problem.most_weight, first), problem.no_click, search.discounts, n_discounts)
        if not as_sure:
            bound *= load(problem.most_attraction, first)
        if n_discounts > 0:
            bound = minimum(bound, load(bounds, first))
        store(bounds, first, bound)
        highest = maximum(bound, highest)
    top = largest(highest)
    if top <= 0:
        return -1
    first = 0
    while not matches(load(bounds, first), top):
        first += LANES
    return first + lowest_bit(matches(load(bounds, first), top))


@inline
def _search_block(
    problem: Problem, search: PrunedSearch, block: int, n_discounts: int, as_sure: bool, item: int, most: float
) -> tuple[int, float]:
    """Return the better of this block's best item and `item`, which adds `most`, together with what it adds."""
    may_win_tie = item >= 0 and _may_precede(problem, block, item)
    if search.bound[block] > most or (may_win_tie and search.bound[block] == most):
        gain = largest(_gains(problem, search, block * BLOCK, n_discounts, as_sure))
        search.bound[block] = gain
        if gain > most or (may_win_tie and gain == most):
            rival = _first_of_gain(problem.weight, search.gain, block * BLOCK, gain)
            if gain > most or precedes(problem.weight, rival, item):
                return rival, gain
    return item, most


@inline
def _may_precede(problem: Problem, block: int, item: int) -> bool:
    heaviest = problem.most_weight[block]
    weight = problem.weight[item]
    return (heaviest > weight) | ((heaviest == weight) & (block * BLOCK < item))


@inline
def _gains(problem: Problem, search: PrunedSearch, begin: int, n_discounts: int, as_sure: bool) -> Lanes:
    """Put what each item of a block adds in `search.gain`, and return the largest in each lane."""
    best = splat(0.0)
    for at in range(0, BLOCK, LANES):
        residual = _residual(load(problem.weight, begin + at), problem.no_click, search.discounts, n_discounts)
        attraction = load(problem.attraction, begin + at)
        gain = residual * (minimum(attraction + 1.0, 1.0) if as_sure else attraction)  # a listed item's is not above 0
        store(search.gain, at, gain)
        best = maximum(gain, best)
    return best


@inline
def _first_of_gain(weight: Floats, gains: Floats, begin: int, gain: float) -> int:
    """Return the heaviest of the block's items that add exactly `gain`, and of equally heavy ones the first."""
    places = 0
    for at in range(0, BLOCK, LANES):
        places |= matches(load(gains, at), gain) << at
    item = begin + lowest_bit(places)
    while places & places - 1:
        places &= places - 1
        rival = begin + lowest_bit(places)
        item = rival if weight[rival] > weight[item] else item
    return item


@inline
def _residual(weight: Lanes, no_click: float, discounts: Floats, n_discounts: int) -> Lanes:
    residual = maximum(weight - no_click, 0.0)
    for index in range(n_discounts):
        residual = fma(-discounts[index, 0], minimum(residual, discounts[index, 1]), residual)
    return residual
