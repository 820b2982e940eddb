"""Helpers that let a built-in step learner choose among only the items that an `Agent` allows.

`allowed` is None for all items, and the compiler then drops the other branch. Otherwise it has the items by rising
number, and can be read in whole lanes.
"""

from collections.abc import Callable
from typing import Any

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import Lanes, load
from fastcasc.compiler.picking import pick
from fastcasc.kernels.sampling import Rng
from fastcasc.model.checks import Floats, Ints


def takes_allowed(function: Callable[..., Ints]) -> Callable[..., Ints]:
    """Compile a built-in `choose` whose last argument is `allowed`.

    The result has no such argument, and allows all items. Its attribute `among` is the form that takes one.
    """
    among = inline(function)

    def choose(memory: Any, step: int, state: int, rng: Rng) -> Ints:
        return among(memory, step, state, rng, None)

    choose.__module__ = function.__module__
    choose = inline(choose)
    vars(choose)["among"] = among
    return choose


@inline
def n_allowed(allowed: Any, n_items: int) -> int:
    if allowed is None:
        return n_items
    return len(allowed)


@inline
def of_allowed(row: Floats, allowed: Any, first: int) -> Lanes:
    """Read the numbers of eight allowed items, from place `first` on, in a row with a number for each item."""
    if allowed is None:
        return load(row, first)
    return pick(row, allowed, first, 0)


@inline
def as_items(places: Ints, allowed: Any) -> Ints:
    """Replace each index into `allowed` by its item, in place. The padding of -1 stays."""
    if allowed is not None:
        for at in range(len(places)):
            places[at] = int64(allowed[places[at]]) if places[at] >= 0 else -1
    return places
