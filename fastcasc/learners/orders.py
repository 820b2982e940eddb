"""In which order a bandit shows the items that it has chosen."""

from typing import Any, Literal, get_args

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task

Order = Literal["decreasing", "increasing"]


def check_order(learner: Any) -> None:
    checks.one_of("order", learner.order, get_args(Order))


def places_in_order(task: Task, order: str) -> Ints:
    """(2, m): the places, from that of the best item on; and room for a list."""
    places = np.arange(task.max_items)
    return np.stack([places[::-1] if order == "increasing" else places, places])


def places_by_attention(task: Task) -> Ints:
    """As `places_in_order`."""
    return np.stack([np.argsort(-task.attention, kind="stable"), np.arange(task.max_items)])


@inline
def arranged(places: Ints, best: Ints) -> Ints:
    """The list of these items, which come from the best on. Fewer than m take the top places."""
    items = places[1]
    rank = 0
    for place in places[0]:
        items[place] = best[rank] if place < len(best) else -1
        rank += place < len(best)
    return items
