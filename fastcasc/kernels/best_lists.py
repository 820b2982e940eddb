"""BestPerm: the list of 1 to m items with the highest expected weight.

The result is that of the paper's dynamic programme: items in descending weight, equal weights by lower index,
and an item listed when taking and skipping tie. It is found without the sort, in m passes over the items.

A list's value is the expected largest weight among the items that attract. So once an item with attraction q and
residual p is listed, every other item's residual x is worth only x - q min(x, p), and what is left is the same problem
with one place less. The item with the largest attraction x residual is always part of a best list.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, subroutine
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
    padded,
    splat,
    store,
    where_above,
)
from fastcasc.kernels.sorting import insert_by_weight, precedes
from fastcasc.model.checks import Floats, Ints

MAX_WEIGHT = 1e300
_BLOCK = 8 * LANES  # so many items fit the bits of one word; a pass keeps only a block's largest gains
_FEW_ITEMS = 3 * LANES  # with no more items than this, looking for equal ones does not pay
_NEARLY = 1 - 2.0**-30  # a gain under this share of another is lower by more than rounding
_LEAST_GAIN = 1e-290  # well above where products lose digits
_ALL_BUT_ONE = (np.arange(2 * LANES) != LANES).astype(float)


class Workspace(NamedTuple):
    """BestPerm's scratch space: rows of N numbers, padded to whole lanes."""

    attraction: Floats
    weight: Floats
    margin: Floats  # the weight above no click, and 0 once listed
    residual: Floats  # what the item would add to the list so far, were it sure to attract
    score: Floats  # at the start of each block, its largest gains in the last pass
    chosen: Ints  # (m,) the items in the order of their choice; it begins with -1 if one of them added nothing
    n_items: int


def workspace(n_items: int, max_items: int) -> Workspace:
    """Scratch arrays for `best_perm_kernel`. One thread uses one at a time."""
    attraction, margin, residual, score = lane_array(4, n_items)
    weight = lane_array(n_items, fill=-np.inf)
    chosen = np.zeros(max_items, np.int64)
    return Workspace(attraction, weight, margin, residual, score, chosen, n_items)


@inline
def first_items(work: Workspace, count: int) -> Workspace:
    """The part of a workspace that so many items need."""
    size = padded(count)
    for item in range(count, size):
        work.attraction[item] = 0.0
        work.weight[item] = -np.inf
    rows = work.attraction[:size], work.weight[:size], work.margin[:size], work.residual[:size], work.score[:size]
    return Workspace(rows[0], rows[1], rows[2], rows[3], rows[4], work.chosen, count)


@inline
def best_perm_kernel(attraction: Floats, weight: Floats, no_click: float, work: Workspace, out: Ints) -> float:
    """Fill `out` (m,) with the best list, padded with -1, and return its value. Nothing is checked."""
    for item in range(work.n_items):
        work.attraction[item] = attraction[item]
        work.weight[item] = weight[item]
    build_list(work.attraction, work.weight, no_click, work, out)
    return finish_list(work.attraction, work.attraction, work.weight, no_click, work.n_items, out)


@entry
def best_perm_rows(
    attraction: Floats, weight: Floats, no_click: Floats, work: Workspace, values: Floats, lists: Ints
) -> None:
    for row in range(len(values)):
        values[row] = best_perm_kernel(attraction[row], weight[row], no_click[row], work, lists[row])


@entry
def checked_best_perm(attraction: Floats, weight: Floats, no_click: float, spare: Floats, out: Ints) -> float:
    """Run BestPerm in `spare`, 6 rows of N padded to whole lanes. Returns NaN if some number is out of range."""
    n_items = len(attraction)
    is_valid = True
    for item in range(n_items):
        is_valid &= (attraction[item] >= 0) & (attraction[item] <= 1) & (abs(weight[item]) <= MAX_WEIGHT)
    for item in range(n_items, spare.shape[1]):
        spare[0, item] = 0.0
        spare[1, item] = -np.inf
    work = Workspace(spare[0], spare[1], spare[2], spare[3], spare[4], spare[5].view(np.int64), n_items)
    return best_perm_kernel(attraction, weight, no_click, work, out) if is_valid else np.nan


@inline
def build_list(attraction: Floats, weight: Floats, no_click: float, work: Workspace, out: Ints) -> None:
    """List the best items of weight above no click, if any. Rows are in whole lanes, padded with no such item."""
    top_weight = fill_margins(weight, no_click, work.margin)
    fill_margins(weight, no_click, work.residual)
    for position in range(len(out)):
        out[position] = -1
    is_long = len(work.residual) > _FEW_ITEMS
    chance = covered = 0.0  # the attraction and the residual of the item listed last
    for length in range(len(out)):
        item = _best_addition(attraction, weight, top_weight, work, chance, covered)
        work.chosen[length] = item
        if item < 0:
            work.chosen[0] = -1
            item = _next_among_ties(attraction, weight, work, out[length - 1] if length else -1)
            if item < 0:
                break
        elif is_long and weight[item] == top_weight and _choose_equals(attraction, weight, work, length, len(out)):
            for position in range(length, len(out)):
                insert_by_weight(out, position, work.chosen[position], weight)
            break
        chance = attraction[item]
        covered = work.residual[item]
        clear(work.residual, item)
        clear(work.margin, item)
        insert_by_weight(out, length, item, weight)


@inline
def finish_list(
    attraction: Floats, cautious: Floats, weight: Floats, no_click: float, n_items: int, items: Ints
) -> float:
    """Return the value of a list from `build_list`, and give an empty list its one item.

    Where every click is a loss, one item must still be shown, and its attraction is read from `cautious`.
    """
    if items[0] < 0:
        return _least_loss(cautious, weight, no_click, n_items, items)
    value = no_click
    for position in range(len(items) - 1, -1, -1):
        item = items[position]
        if item >= 0:
            # The mean of two numbers lies between them. Saying so keeps rounding from breaking a tie.
            value = _between(attraction[item] * weight[item] + (1 - attraction[item]) * value, value, weight[item])
    return value


@inline
def item_at(items: Ints, position: int, no_click: int) -> int:
    """Past a list's end the user reaches no click."""
    return items[position] if position < len(items) and items[position] >= 0 else no_click


@inline
def fill_margins(weight: Floats, no_click: float, row: Floats) -> float:
    """Fill the row with each item's weight above no click, and return the largest weight."""
    heaviest = splat(no_click)
    for first in range(0, len(row), LANES):
        store(row, first, maximum(load(weight, first) - no_click, 0.0))
        heaviest = maximum(load(weight, first), heaviest)
    return largest(heaviest)


@inline
def discount(attraction: Floats, residual: Floats, begin: int, end: int, chance: float, covered: float) -> Lanes:
    """Discount these items' residuals for the item just listed. Returns the largest gain in each lane."""
    best = splat(0.0)
    for first in range(begin, end, LANES):
        left = fma(-chance, minimum(load(residual, first), covered), load(residual, first))
        store(residual, first, left)
        best = maximum(load(attraction, first) * left, best)
    return best


@inline
def clear(row: Floats, item: int) -> None:
    """Zero an item by storing all eight lanes, since the next vector load would stall on a scalar store."""
    first = item & -LANES
    store(row, first, load(row, first) * load(_ALL_BUT_ONE, LANES - (item - first)))


@inline
def _best_addition(
    attraction: Floats, weight: Floats, top_weight: float, work: Workspace, chance: float, covered: float
) -> int:
    """Discount all residuals, and return the item that adds most, or -1. Ties go to the heaviest, then the first."""
    residual = work.residual
    size = len(residual)
    if size <= _BLOCK:
        gain = largest(discount(attraction, residual, 0, size, chance, covered))
        return _first_of_gain(attraction, weight, residual, 0, size, gain) if gain > 0 else -1
    best = splat(0.0)
    for begin in range(0, size, _BLOCK):
        gains = discount(attraction, residual, begin, min(begin + _BLOCK, size), chance, covered)
        store(work.score, begin, gains)
        best = maximum(gains, best)
    gain = largest(best)
    item = -1
    for begin in range(0, size if gain > 0 else 0, _BLOCK):
        if matches(load(work.score, begin), gain):
            rival = _first_of_gain(attraction, weight, residual, begin, min(begin + _BLOCK, size), gain)
            if weight[rival] == top_weight:
                return rival
            item = rival if item < 0 or weight[rival] > weight[item] else item
    return item


@inline
def _first_of_gain(attraction: Floats, weight: Floats, residual: Floats, begin: int, end: int, gain: float) -> int:
    """Return the heaviest of the block's items that add `gain`; of several, the first."""
    places = 0
    for first in range(begin, end, LANES):
        places |= matches(load(attraction, first) * load(residual, first), gain) << first - begin
    item = begin + lowest_bit(places)
    while places & places - 1:
        places &= _heavier(weight, begin, end, weight[item])
        item = begin + lowest_bit(places) if places else item
    return item


@inline
def _heavier(weight: Floats, begin: int, end: int, bar: float) -> int:
    """A bit for each of a block's items whose weight is above the bar."""
    places = 0
    for first in range(begin, end, LANES):
        places |= exceeds(load(weight, first), bar) << first - begin
    return places


@inline
def _choose_equals(attraction: Floats, weight: Floats, work: Workspace, length: int, max_items: int) -> bool:
    """Choose items just like the one at `length` for all places from there, if there are enough and no other is near.

    An item of the top weight shrinks every residual by the same factor, so its equals stay ahead.
    """
    item = work.chosen[length]
    bar = last_gain = _NEARLY * attraction[item] * work.residual[item]
    for first in range(0, len(work.residual), LANES):
        near = exceeds(load(attraction, first) * load(work.residual, first), bar)
        if near & ~(matches(load(attraction, first), attraction[item]) & matches(load(weight, first), weight[item])):
            return False
        while near and length < max_items:
            work.chosen[length] = first + lowest_bit(near)
            length += 1
            near &= near - 1
            last_gain *= 1 - attraction[item]
    return length == max_items and last_gain > _LEAST_GAIN


@inline
def _next_among_ties(attraction: Floats, weight: Floats, work: Workspace, last: int) -> int:
    """The next item where none adds anything, as beside a sure click; -1 if none is left above no click.

    Items that fit before the list's `last` come first. Behind it, the rest form a best list of their own.
    """
    heaviest = _heaviest(weight, work.margin)
    if heaviest < 0 or last < 0 or attraction[heaviest] == 1 or precedes(weight, heaviest, last):
        return heaviest
    for first in range(0, len(work.margin), LANES):
        store(work.residual, first, load(work.margin, first))
    head = _best_addition(attraction, weight, weight[heaviest], work, 0.0, 0.0)
    return head if head >= 0 else heaviest


@inline
def _heaviest(weight: Floats, margin: Floats) -> int:
    """The first item of the largest weight among those with a margin, or -1."""
    best = splat(-np.inf)
    for first in range(0, len(margin), LANES):
        best = maximum(where_above(load(margin, first), 0.0, load(weight, first), -np.inf), best)
    for first in range(0, len(margin), LANES):
        places = matches(load(weight, first), largest(best)) & exceeds(load(margin, first), 0.0)
        if places:
            return first + lowest_bit(places)
    return -1


@inline
def _between(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@subroutine
def _least_loss(attraction: Floats, weight: Floats, no_click: float, n_items: int, out: Ints) -> float:
    best = -np.inf
    out[0] = 0
    for item in range(n_items):
        change = attraction[item] * (weight[item] - no_click)
        if change > best:
            best = change
            out[0] = item
    return no_click + best
