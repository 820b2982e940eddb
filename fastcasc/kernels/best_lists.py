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
    count_bits,
    exceeds,
    fma,
    fused,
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
from fastcasc.kernels.sorting import precedes
from fastcasc.model.checks import Floats, Ints

MAX_WEIGHT = 1e300
_NEARLY, _LEAST_GAIN = 1 - 2.0**-50, 1e-290  # that share of such a gain is less than the gain


class Workspace(NamedTuple):
    """Rows of N, padded to whole lanes."""

    attraction: Floats
    weight: Floats
    margin: Floats  # the weight above no click; 0 once listed
    residual: Floats  # what the item would add to the list so far, were it sure to attract
    score: Floats  # of the pass under way
    chosen: Ints  # (m,)
    n_items: int


def workspace(n_items: int, max_items: int) -> Workspace:
    """Scratch arrays for `best_perm_kernel`. One thread uses one at a time."""
    attraction, margin, residual, score = lane_array(4, n_items)
    weight, chosen = lane_array(n_items, fill=-np.inf), np.zeros(max_items, np.int64)
    return Workspace(attraction, weight, margin, residual, score, chosen, n_items)


@inline
def best_perm_kernel(attraction: Floats, weight: Floats, no_click: float, work: Workspace, out: Ints) -> float:
    """Fill `out` (m,) with the best list, padded with -1, and return its value. Nothing is checked."""
    for item in range(work.n_items):
        work.attraction[item], work.weight[item] = attraction[item], weight[item]
    for position in range(len(out)):
        work.chosen[position] = -1
    build_list(work.attraction, work.weight, no_click, work, work.chosen, out)
    return finish_list(work.attraction, work.attraction, work.weight, no_click, work.n_items, out)


@entry
def best_perm_rows(
    attraction: Floats, weight: Floats, no_click: Floats, work: Workspace, values: Floats, lists: Ints
) -> None:
    for row in range(len(values)):
        values[row] = best_perm_kernel(attraction[row], weight[row], no_click[row], work, lists[row])


@entry
def checked_best_perm(attraction: Floats, weight: Floats, no_click: float, spare: Floats, out: Ints) -> float:
    """One problem, in `spare`: 6 rows of N, padded to whole lanes. NaN if some number is out of its range."""
    n_items, is_valid = len(attraction), True
    for item in range(n_items):
        is_valid &= (attraction[item] >= 0) & (attraction[item] <= 1) & (abs(weight[item]) <= MAX_WEIGHT)
    for item in range(n_items, spare.shape[1]):
        spare[0, item], spare[1, item] = 0.0, -np.inf
    work = Workspace(spare[0], spare[1], spare[2], spare[3], spare[4], spare[5].view(np.int64), n_items)
    return best_perm_kernel(attraction, weight, no_click, work, out) if is_valid else np.nan


@inline
def build_list(attraction: Floats, weight: Floats, no_click: float, work: Workspace, chosen: Ints, out: Ints) -> None:
    """The best list of the items above no click, if any. Rows are in whole lanes; their padding is no such item.

    `chosen` gets the items in the order of their choice, or begins with -1 if one of them added nothing. What it
    holds from the last call is tried first, since to confirm a choice is cheaper than to find it.
    """
    margin, residual = work.margin, work.residual
    for first in range(0, len(margin), LANES):
        above = maximum(load(weight, first) - no_click, 0.0)
        store(margin, first, above)
        store(residual, first, above)
    item, is_plain = -1, True
    for position in range(len(out)):
        out[position] = -1
    for length in range(len(out)):
        item = chosen[length] = _best_addition(attraction, weight, work, item, max(chosen[length], 0))
        if item < 0:
            item, is_plain = next_among_ties(attraction, weight, work, out[length - 1] if length else -1), False
            if item < 0:
                break
        margin[item] = 0.0
        insert_by_weight(out, length, item, weight)
    if not is_plain:
        chosen[0] = -1


@inline
def finish_list(
    attraction: Floats, cautious: Floats, weight: Floats, no_click: float, n_items: int, items: Ints
) -> float:
    """The value of a list from `build_list`.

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
def list_value(attraction: Floats, weight: Floats, no_click: float, items: Ints) -> float:
    """The expected weight of any list."""
    value = no_click
    for position in range(len(items) - 1, -1, -1):
        item = items[position]
        if item >= 0:
            value = attraction[item] * weight[item] + (1 - attraction[item]) * value
    return value


@inline
def _best_addition(attraction: Floats, weight: Floats, work: Workspace, listed: int, guess: int) -> int:
    """Discount the residuals for the item just listed, if any, and return the item that adds most; -1 if none adds
    anything. No pass waits for the one before it unless the guess is wrong."""
    residuals = work.residual
    chance, covered = (attraction[listed], residuals[listed]) if listed >= 0 else (0.0, 0.0)
    guessed = attraction[guess] * fused(-chance, min(residuals[guess], covered), residuals[guess])
    best, rivals, index = splat(0.0), 0, lane_numbers()
    for first in range(0, len(residuals), LANES):
        residual = load(residuals, first)
        residual = where_equal(index, listed, 0.0, fma(-chance, minimum(residual, covered), residual))
        gain = load(attraction, first) * residual
        store(residuals, first, residual)
        store(work.score, first, gain)
        best, index, rivals = maximum(gain, best), index + LANES, rivals + count_bits(exceeds(gain, _NEARLY * guessed))
    is_possible = guessed > _LEAST_GAIN and guess != listed
    if is_possible and (rivals == 1 or (not exceeds(best, guessed) and _wins_ties(work.score, weight, guess))):
        return guess
    return _highest_scoring(work.score, largest(best), weight)


@inline
def _wins_ties(score: Floats, weight: Floats, item: int) -> bool:
    """Whether no item of the same score sorts before this one."""
    ahead, index = 0, lane_numbers()
    for first in range(0, len(score), LANES):
        tied = where_equal(load(score, first), score[item], load(weight, first), -np.inf)
        ahead |= exceeds(tied, weight[item]) | matches(where_above(item, index, tied, -np.inf), weight[item])
        index += LANES
    return ahead == 0


@inline
def next_among_ties(attraction: Floats, weight: Floats, work: Workspace, last: int) -> int:
    """The next item where none adds anything, as beside a sure click; -1 if none is left above no click.

    Items that fit before the list's `last` come first. Behind it, the rest form a best list of their own.
    """
    best = splat(0.0)
    for first in range(0, len(work.margin), LANES):
        store(work.score, first, load(work.margin, first))
        best = maximum(load(work.margin, first), best)
    heaviest = _highest_scoring(work.score, largest(best), weight)
    if heaviest < 0 or last < 0 or attraction[heaviest] == 1 or precedes(weight, heaviest, last):
        return heaviest
    for first in range(0, len(work.margin), LANES):
        store(work.residual, first, load(work.margin, first))
    head = _best_addition(attraction, weight, work, -1, 0)
    return head if head >= 0 else heaviest


@inline
def _highest_scoring(score: Floats, best: float, weight: Floats) -> int:
    """The item whose score is `best`; of several, the heaviest, then the first. -1 unless `best` is positive."""
    if best <= 0:
        return -1
    item, count = _find(score, best)
    if count > 1:
        heaviest = splat(-np.inf)
        for first in range(0, len(score), LANES):
            tied = where_equal(load(score, first), best, load(weight, first), -np.inf)
            store(score, first, tied)
            heaviest = maximum(tied, heaviest)
        item, count = _find(score, largest(heaviest))
    return item


@inline
def _find(row: Floats, value: float) -> tuple[int, int]:
    """Where a value first stands, and how often. Without a branch, which would be mispredicted."""
    item = count = 0
    for first in range(len(row) - LANES, -1, -LANES):
        bits = matches(load(row, first), value)
        item = first + lowest_bit(bits) if bits else item
        count += count_bits(bits)
    return item, count


@inline
def insert_by_weight(items: Ints, length: int, item: int, weight: Floats) -> None:
    for position in range(length):
        other = items[position]
        items[position], item = (item, other) if precedes(weight, item, other) else (other, item)
    items[length] = item


@inline
def _between(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@subroutine
def _least_loss(attraction: Floats, weight: Floats, no_click: float, n_items: int, out: Ints) -> float:
    best, out[0] = -np.inf, 0
    for item in range(n_items):
        change = attraction[item] * (weight[item] - no_click)
        if change > best:
            best, out[0] = change, item
    return no_click + best
