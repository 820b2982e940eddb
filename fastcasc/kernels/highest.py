"""The few highest of many scores, found in one pass and without a sort. Ties go to the lower index."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, exceeds, lane_array, lowest_bit, store
from fastcasc.model.checks import Floats, Ints


class Top(NamedTuple):
    items: Ints  # by descending score
    scores: Floats  # -inf in a place that is not filled
    offered: Floats  # (LANES,) scratch space


def new_top(count: int) -> Top:
    return Top(np.full(count, -1, np.int64), np.full(count, -np.inf), lane_array(LANES))


@inline
def emptied(top: Top, count: int) -> Top:
    """Return the first `count` places of `top`, emptied for a new search."""
    for place in range(count):
        top.scores[place] = -np.inf
    return Top(top.items[:count], top.scores[:count], top.offered)


@inline
def keep_highest(top: Top, first: int, offered: Lanes, n_items: int) -> None:
    """Keep the highest of eight items' scores, from item `first` on. Calls must come in the order of the items."""
    items = top.items
    scores = top.scores
    lanes = exceeds(offered, scores[-1])
    if lanes:
        store(top.offered, 0, offered)
    while lanes:
        item = first + lowest_bit(lanes)
        score = top.offered[lowest_bit(lanes)]
        place = len(items) - 1
        if item < n_items and score > scores[place]:
            while place > 0 and score > scores[place - 1]:
                items[place] = items[place - 1]
                scores[place] = scores[place - 1]
                place -= 1
            items[place] = item
            scores[place] = score
        lanes &= lanes - 1


@inline
def keep_if_high(top: Top, item: int, score: float) -> bool:
    """Offer one item, in any order. Returns whether it is among the highest so far, and so was kept."""
    place = len(top.items)
    while place > 0 and (
        score > top.scores[place - 1] or (score == top.scores[place - 1] and item < top.items[place - 1])
    ):
        place -= 1
        if place + 1 < len(top.items):
            top.items[place + 1] = top.items[place]
            top.scores[place + 1] = top.scores[place]
    if place < len(top.items):
        top.items[place] = item
        top.scores[place] = score
    return place < len(top.items)
