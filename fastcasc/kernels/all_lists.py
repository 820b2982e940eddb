"""Every list of 1 to m items, for the baselines that enumerate them."""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.model.checks import Floats, Ints


def count_lists(n_items: int, max_items: int) -> int:
    count = 0
    for length in range(max_items, 0, -1):
        count = (n_items - length + 1) * (count + 1)
    return count


def describe_lists(n_items: int, max_items: int) -> str:
    count = count_lists(n_items, max_items)
    number = f"{count:,}" if count < 10**30 else f"about 1e{math.log10(count):.0f}"
    return f"{number} lists (n_items={n_items}, max_items={max_items})"


@inline
def list_number(items: Ints, n_items: int) -> int:
    """A list's place when shorter lists come first, and lists of one length in lexicographic order."""
    shorter = -1
    of_this_length = 1
    rank = 0
    for position in range(len(items)):
        if items[position] < 0:
            break
        unused_below = items[position]
        for earlier in range(position):
            unused_below -= items[earlier] < items[position]
        shorter += of_this_length
        of_this_length *= n_items - position
        rank = rank * (n_items - position) + unused_below
    return shorter + rank


@subroutine
def numbered_list(number: int, n_items: int, out: Ints) -> None:
    """The inverse of `list_number`."""
    length = 1
    of_this_length = n_items
    while number >= of_this_length:
        number -= of_this_length
        of_this_length *= n_items - length
        length += 1
    for position in range(len(out) - 1, -1, -1):
        out[position] = -1
        if position < length:
            number, out[position] = divmod(number, n_items - position)
            for later in range(position + 1, length):
                out[later] += out[later] >= out[position]


class ListSearch(NamedTuple):
    """Scratch space of the exhaustive oracle: a depth-first walk that builds lists from their ends."""

    path: Ints  # (m,) the items so far, last one first
    values: Floats  # (m+1,) the value of each tail of that path
    best_values: Floats  # (m+1,) the same for the best list so far, from its head on
    gain: Floats  # (N,) attraction x weight; -inf while an item is on the path


def new_search(n_items: int, max_items: int) -> ListSearch:
    return ListSearch(
        path=np.zeros(max_items, np.int64),
        values=np.zeros(max_items + 1),
        best_values=np.zeros(max_items + 1),
        gain=np.zeros(n_items),
    )


@subroutine
def search_all_lists(attraction: Floats, weight: Floats, no_click: float, search: ListSearch, out: Ints) -> float:
    """Find the best list by visiting all. Among equals the better tail wins, then the shorter list or lower index."""
    path = search.path
    values = search.values
    gain = search.gain
    n_items = len(search.gain)
    for item in range(n_items):
        gain[item] = attraction[item] * weight[item]
    search.best_values[0] = -np.inf
    values[0] = no_click
    depth = 0
    while True:
        tail = values[depth]
        best = -np.inf
        head = 0
        for item in range(n_items):
            value = gain[item] + (1 - attraction[item]) * tail
            if value > best:
                best = value
                head = item
        path[depth] = head
        values[depth + 1] = best
        if best >= search.best_values[0] and _beats(search, depth + 1, out):
            for position in range(len(out)):
                out[position] = path[depth - position] if position <= depth else -1
                search.best_values[position] = values[max(depth + 1 - position, 0)]
        # On to the next tail: a longer one if there is room, else a sibling or an ancestor's sibling.
        item = 0 if depth + 1 < len(out) else n_items
        while item == n_items or gain[item] == -np.inf:
            if item == n_items:
                if depth == 0:
                    return search.best_values[0]
                depth -= 1
                item = path[depth]
                gain[item] = attraction[item] * weight[item]
            item += 1
        path[depth] = item
        values[depth + 1] = gain[item] + (1 - attraction[item]) * values[depth]
        gain[item] = -np.inf
        depth += 1


@inline
def _beats(search: ListSearch, length: int, incumbent: Ints) -> bool:
    for position in range(len(incumbent)):
        value = search.values[max(length - position, 0)]
        if value != search.best_values[position]:
            return value > search.best_values[position]
    for position in range(len(incumbent)):
        item = search.path[length - 1 - position] if position < length else -1
        if item != incumbent[position]:
            return item < incumbent[position]
    return False
