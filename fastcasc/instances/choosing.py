"""What the instances built from data have in common: their sizes, and which ids they take."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import MAX_HORIZON

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded


@runtime_checkable
class Frame(Protocol):
    """A pandas or Polars DataFrame, or a PyArrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def check_episode(horizon: int, max_items: int, n_items: int) -> None:
    """Reading can take a while, so mistaken arguments are refused before it."""
    checks.whole("horizon", horizon, 1, MAX_HORIZON)
    if checks.whole("max_items", max_items) > n_items:
        raise ValueError(f"max_items is {max_items}, more than the {n_items} items")


def require_enough(name: str, count: int, found: int, what: str) -> None:
    if count > found:
        raise ValueError(f"{name} is {count:,}, but only {found:,} {what}; ask for fewer")


def most_frequent(name: str, count: int, tally: Ints, what: str) -> Ints:
    """The codes with the highest tallies. Ties go to the lower code."""
    require_enough(name, count, int(np.count_nonzero(tally)), what)
    return np.argsort(-tally, kind="stable")[:count]


def ranks(chosen: Ints, column: "Coded") -> Any:
    """For each row, the place of its id among the chosen, or -1."""
    places = np.full(len(column.texts), -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    return places[column.codes]


def labels(chosen: Ints, column: "Coded") -> Sequence[str]:
    return column.texts.take(chosen).to_pylist()
