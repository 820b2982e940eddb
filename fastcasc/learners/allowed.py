"""What built-in step learners share so that they can choose among some of the items.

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
    """`inline`, for a built-in `choose` whose last argument is `allowed`. The result does without that argument."""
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
    """From a row with a number for each item, those of eight allowed ones."""
    if allowed is None:
        return load(row, first)
    return pick(row, allowed, first, 0)


@inline
def as_items(places: Ints, allowed: Any) -> Ints:
    """Turn places among the allowed items into those items. Padding stays."""
    if allowed is not None:
        for at in range(len(places)):
            places[at] = int64(allowed[places[at]]) if places[at] >= 0 else -1
    return places
