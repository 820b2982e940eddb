"""Sorting items by descending weight, with ties going to the lower index."""

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.model.checks import Floats, Indices, Ints


@inline
def sort_descending(order: Indices, weight: Floats) -> None:
    """Sort by weight, ties by lower index: by insertion while that is cheap, else in O(N log N)."""
    moves_left = 8 * len(order) + 64
    for end in range(1, len(order)):
        item = order[end]
        at = end
        if precedes(weight, item, order[end - 1]):
            while at > 0 and precedes(weight, item, order[at - 1]):
                order[at] = order[at - 1]
                at -= 1
            order[at] = item
            moves_left -= end - at
            if moves_left < 0:
                _heapsort(order, weight)
                return


@inline
def insert_by_weight(items: Ints, length: int, item: int, weight: Floats) -> None:
    """Insert an item among the first `length` items, which are already in order."""
    for position in range(length):
        other = items[position]
        items[position], item = (item, other) if precedes(weight, item, other) else (other, item)
    items[length] = item


@inline
def precedes(weight: Floats, a: int, b: int) -> bool:
    return (weight[a] > weight[b]) | ((weight[a] == weight[b]) & (a < b))


@subroutine
def _heapsort(order: Indices, weight: Floats) -> None:
    for top in range(len(order) // 2 - 1, -1, -1):
        _sift(order, weight, top, len(order))
    for size in range(len(order) - 1, 0, -1):
        order[0], order[size] = order[size], order[0]
        _sift(order, weight, 0, size)


@subroutine
def _sift(heap: Indices, weight: Floats, at: int, size: int) -> None:
    """Sift an item down a heap whose root is the item that sorts last."""
    item = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and precedes(weight, heap[child], heap[child + 1]):
            child += 1
        if not precedes(weight, item, heap[child]):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item
