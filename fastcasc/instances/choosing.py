"""Helpers for the instances built from data: `from_*` and `describe_*` pairs, size checks, and choosing ids."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, runtime_checkable

import numpy as np

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import MAX_HORIZON, CascadingMDP

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded

LEFT = "left"  # the label of the last state, for users who have gone

Arguments = ParamSpec("Arguments")
Described = tuple[CascadingMDP, dict[str, str]]


@runtime_checkable
class Frame(Protocol):
    """A pandas or Polars DataFrame, or a PyArrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def without_facts(describe: Callable[Arguments, Described]) -> Callable[Arguments, CascadingMDP]:
    """Make a function that returns a model and facts return only the model. `with_facts` recovers the original."""

    @functools.wraps(describe)
    def build(*arguments: Arguments.args, **options: Arguments.kwargs) -> CascadingMDP:
        return describe(*arguments, **options)[0]

    vars(build)["__signature__"] = inspect.signature(describe).replace(return_annotation=CascadingMDP)
    return build


def with_facts(build: Callable[Arguments, CascadingMDP]) -> Callable[Arguments, Described]:
    whole = inspect.unwrap(build)

    @functools.wraps(whole)
    def describe(*arguments: Arguments.args, **options: Arguments.kwargs) -> Described:
        return whole(*arguments, **options)

    describe.__name__ = describe.__qualname__ = build.__name__.replace("from_", "describe_")
    describe.__doc__ = f"What `{build.__name__}` gives, and facts about what was read and chosen, as text fit to print."
    return describe


class TooLarge(ValueError):
    """Raised when a size asks for more than the data has. `largest` maps each such argument to its maximum."""

    def __init__(self, message: str, largest: dict[str, int] | None = None) -> None:
        super().__init__(message)
        self.largest = largest or {}


def size(name: str, value: int | str) -> int | None:
    """Check a number of states or items, and return None for "all"."""
    if isinstance(value, str) and value != "all":
        raise ValueError(f'{name} must be a whole number or "all", not {value!r}')
    return None if isinstance(value, str) else checks.whole(name, value)


def check_episode(horizon: int, max_items: int, n_items: int | None) -> None:
    """Check `horizon` and `max_items` before the file is read, which can take a while."""
    checks.whole("horizon", horizon, 1, MAX_HORIZON)
    checks.whole("max_items", max_items)
    if n_items is not None and max_items > n_items:
        raise TooLarge(f"max_items is {max_items}, more than the {n_items} items", {"max_items": n_items})


def require_enough(**sizes: tuple[int, int, str]) -> None:
    """Raise one `TooLarge` for all sizes that the data cannot fill.

    Each keyword is an argument's name, with the number asked for, the number found, and words for what was counted.
    """
    if short := {name: size for name, size in sizes.items() if size[0] > size[1]}:
        faults = [f"{name} is {asked:,}, but only {found:,} {what}" for name, (asked, found, what) in short.items()]
        raise TooLarge("; ".join([*faults, "ask for fewer"]), {name: size[1] for name, size in short.items()})


def most_frequent(count: int | None, tally: Ints) -> Ints:
    """Up to `count` codes, or all, with the highest tallies. Ties go to the lower code."""
    return np.argsort(-tally, kind="stable")[: np.count_nonzero(tally)][:count]


def ranks(chosen: Ints, column: "Coded") -> Any:
    """For each row, the place of its id among the chosen, or -1."""
    places = np.full(len(column.texts), -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    return places[column.codes]


def labels(chosen: Ints, column: "Coded") -> Sequence[str]:
    return column.texts.take(chosen).to_pylist()
