"""What a click model makes of logged lists: their likelihood, and the expectation step of EM.

Down to its last click a list was read for certain, and no click before that one satisfied. What is hidden is whether
the last one did, how far the user read on, and whether an item that was passed went unnoticed or did not attract.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import entry, inline
from fastcasc.model.checks import Floats, Ints

_TINY = 1e-300  # keeps the chance of a very long list with no click above 0


class LoggedLists(NamedTuple):
    """An entry for each item shown. A pair is an item in a state."""

    starts: Ints  # each list's first entry, and then the number of entries
    pair: NDArray[np.int32]
    place: NDArray[np.int32]
    clicked: NDArray[np.bool_]


class Parameters(NamedTuple):
    attraction: Floats  # by pair
    attention: Floats  # by place
    satisfaction: Floats  # by place
    item_satisfaction: Floats  # by pair
    persistence: Floats  # one number


class Expectations(NamedTuple):
    """For each number of `Parameters`, a row with its expected successes and trials."""

    attraction: Floats
    attention: Floats
    satisfaction: Floats
    item_satisfaction: Floats
    persistence: Floats


@inline
def _last_click(lists: LoggedLists, first: int, end: int) -> int:
    """Its entry, or the one before the list."""
    at = end - 1
    while at >= first and not lists.clicked[at]:
        at -= 1
    return at


@inline
def _click_chance(lists: LoggedLists, model: Parameters, at: int) -> float:
    return model.attention[lists.place[at]] * model.attraction[lists.pair[at]]


@inline
def _stop_chance(lists: LoggedLists, model: Parameters, at: int) -> float:
    return model.satisfaction[lists.place[at]] * model.item_satisfaction[lists.pair[at]]


@inline
def _fill_quiet(lists: LoggedLists, model: Parameters, first: int, last_click: int, end: int, quiet: Floats) -> None:
    """For each entry below the last click, the chance of no click from there on, for a user who reaches it."""
    quiet[end - first] = 1.0
    for at in range(end - 1, last_click, -1):
        chance = (1 - _click_chance(lists, model, at)) * _quiet_after(model, quiet[at + 1 - first])
        quiet[at - first] = max(chance, _TINY)


@inline
def _quiet_after(model: Parameters, quiet_below: float) -> float:
    """The chance that a user who is not satisfied clicks nothing more."""
    return 1 - model.persistence[0] + model.persistence[0] * quiet_below


@inline
def _count(sums: Floats, row: int, successes: float, trials: float) -> None:
    sums[row, 0] += successes
    sums[row, 1] += trials


@inline
def _count_pass(lists: LoggedLists, model: Parameters, sums: Expectations, at: int, reach: float) -> None:
    """An item that was not clicked, if the user reached it: either it went unnoticed or it did not attract."""
    attention = model.attention[lists.place[at]]
    attraction = model.attraction[lists.pair[at]]
    passed = reach / max(1 - attention * attraction, _TINY)
    _count(sums.attraction, lists.pair[at], passed * attraction * (1 - attention), reach)
    _count(sums.attention, lists.place[at], passed * attention * (1 - attraction), reach)


@inline
def _count_click(lists: LoggedLists, sums: Expectations, at: int, satisfied: float) -> None:
    _count(sums.attraction, lists.pair[at], 1.0, 1.0)
    _count(sums.attention, lists.place[at], 1.0, 1.0)
    _count(sums.satisfaction, lists.place[at], satisfied, 1.0)
    _count(sums.item_satisfaction, lists.pair[at], satisfied, 1.0)


@entry
def expect(lists: LoggedLists, model: Parameters, sums: Expectations, satisfied: Floats, quiet: Floats) -> None:
    """Add to `sums`, and give each list the chance that its last click satisfied.

    `quiet` is room for the longest list and one more.
    """
    persistence = model.persistence[0]
    for row in range(len(satisfied)):
        first = lists.starts[row]
        end = lists.starts[row + 1]
        last_click = _last_click(lists, first, end)
        _fill_quiet(lists, model, first, last_click, end, quiet)
        for at in range(first, last_click):
            if lists.clicked[at]:
                _count_click(lists, sums, at, 0.0)
            else:
                _count_pass(lists, model, sums, at, 1.0)
        read_on = float(max(last_click - first, 0))
        could_read_on = read_on

        reach = 1.0  # the chance that the user read this far and is not satisfied, given all the clicks
        satisfied[row] = 0.0
        for at in range(max(last_click, first), end):
            quiet_below = quiet[at + 1 - first]
            quiet_after = _quiet_after(model, quiet_below)
            if at == last_click:
                stop = _stop_chance(lists, model, at)
                satisfied[row] = stop / (stop + (1 - stop) * quiet_after)
                _count_click(lists, sums, at, satisfied[row])
                reach = 1 - satisfied[row]
            else:
                _count_pass(lists, model, sums, at, reach)
            if at + 1 < end:
                could_read_on += reach
                reach *= persistence * quiet_below / quiet_after
                read_on += reach
        _count(sums.persistence, 0, read_on, could_read_on)


@entry
def log_likelihoods(lists: LoggedLists, model: Parameters, out: Floats, quiet: Floats) -> None:
    """That of each list's clicks. `quiet` is as for `expect`."""
    for row in range(len(out)):
        first = lists.starts[row]
        end = lists.starts[row + 1]
        last_click = _last_click(lists, first, end)
        _fill_quiet(lists, model, first, last_click, end, quiet)
        if last_click < first:
            out[row] = math.log(quiet[0])
            continue
        stop = _stop_chance(lists, model, last_click)
        ending = stop + (1 - stop) * _quiet_after(model, quiet[last_click + 1 - first])
        out[row] = math.log(_click_chance(lists, model, last_click) * ending)
        for at in range(first, last_click):
            click = _click_chance(lists, model, at)
            unsatisfied = click * (1 - _stop_chance(lists, model, at)) if lists.clicked[at] else 1 - click
            out[row] += math.log(unsatisfied * model.persistence[0])
