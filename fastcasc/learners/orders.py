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
    """Return an array (2, m). Row 0 has the place of the best item, the second best and so on; row 1 is scratch."""
    places = np.arange(task.max_items)
    return np.stack([places[::-1] if order == "increasing" else places, places])


def places_by_attention(task: Task) -> Ints:
    """Return an array like that of `places_in_order`, which puts better items at places with more attention."""
    return np.stack([np.argsort(-task.attention, kind="stable"), np.arange(task.max_items)])


@inline
def arranged(places: Ints, best: Ints) -> Ints:
    """Arrange the items `best`, given best first, into a list. Fewer than m items take the top places."""
    items = places[1]
    rank = 0
    for place in places[0]:
        items[place] = best[rank] if place < len(best) else -1
        rank += place < len(best)
    return items
