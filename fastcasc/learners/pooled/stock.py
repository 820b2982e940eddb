"""Track which items are in stock, that is, which ones an Agent's recent requests have allowed.

An item that nobody may show is never tried, and would keep its bonus for good. So it must not count in the values.
"""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, load, store
from fastcasc.compiler.picking import pick
from fastcasc.model.checks import Floats, Indices, Ints

LAST_ASKED, ASKED = range(2)  # of `requests`: the kind of the last one, and of all since stock was last taken
FOR_ALL, FOR_SOME = 1, 2


class Stock(NamedTuple):
    is_there: Floats  # (N+2,) 1 or 0
    was_allowed: Floats  # (N+2,) since stock was last taken
    requests: Ints


def new_stock(n_items: int) -> Stock:
    return Stock(np.ones(n_items + 2), np.zeros(n_items + 2), np.zeros(2, np.int64))


@inline
def note_request(stock: Stock, allowed: Any) -> None:
    if allowed is None:
        stock.requests[LAST_ASKED] = FOR_ALL
    else:
        stock.requests[LAST_ASKED] = FOR_SOME
        for item in allowed:
            stock.is_there[item] = stock.was_allowed[item] = 1
    stock.requests[ASKED] |= stock.requests[LAST_ASKED]


@inline
def take_stock(stock: Stock) -> None:
    """Mark an item as missing if no request since the last call has allowed it."""
    if stock.requests[ASKED] & FOR_SOME:
        for item in range(len(stock.is_there) - 2):
            stock.is_there[item] = stock.was_allowed[item] if stock.requests[ASKED] == FOR_SOME else 1.0
            stock.was_allowed[item] = 0
    stock.requests[ASKED] = 0


@inline
def hide_missing(stock: Stock, items: Indices, mean: Floats, index: Floats) -> None:
    """Set the mean and the index of missing items to 0, unless the last request allowed all items."""
    if stock.requests[LAST_ASKED] == FOR_SOME:
        for first in range(0, len(items), LANES):
            is_there = pick(stock.is_there, items, first, 0)
            store(mean, first, load(mean, first) * is_there)
            store(index, first, load(index, first) * is_there)
