"""A ranking of items by falling score, with ties to the lower index. A heap sorts only as many as are asked for."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import lane_array
from fastcasc.kernels.sorting import precedes
from fastcasc.model.checks import Floats, Indices, Ints


class ItemOrder(NamedTuple):
    score: Floats
    order: Indices  # a heap of the unsorted items, and then the sorted ones, the best last
    n_sorted: Ints  # (1,) set it to 0 when the scores change


def new_item_order(n_items: int) -> ItemOrder:
    return ItemOrder(lane_array(n_items), np.zeros(n_items, np.uint32), np.zeros(1, np.int64))


@inline
def item_of_rank(items: ItemOrder, rank: int) -> int:
    while items.n_sorted[0] <= rank:
        _sort_one_more(items)
    return int64(items.order[len(items.order) - 1 - rank])


@subroutine
def _sort_one_more(items: ItemOrder) -> None:
    order = items.order
    if items.n_sorted[0] == 0:
        for item in range(len(order)):
            order[item] = item
        for at in range(len(order) // 2 - 1, -1, -1):
            _sink(order, items.score, at)
    items.n_sorted[0] += 1
    size = len(order) - items.n_sorted[0]
    order[0], order[size] = order[size], order[0]
    _sink(order[: max(size, 1)], items.score, 0)


@inline
def _sink(heap: Indices, score: Floats, at: int) -> None:
    item = heap[at]
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        child += precedes(score, heap[min(child + 1, len(heap) - 1)], heap[child])
        if precedes(score, item, heap[child]):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item
