"""The best lists for the next click, as groups of items that such a list cannot tell apart."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.candidates import Candidates, put_default, put_entries
from fastcasc.kernels.moves import NextValues
from fastcasc.kernels.tied_lists import TiedLists
from fastcasc.kernels.true_model import TrueModel, item_satisfaction, pair_of, reward_of
from fastcasc.kernels.user import list_worth
from fastcasc.model.checks import Floats, Ints

ALIKE = 1e-12  # numbers that differ by less than this share differ by rounding


class Defaults(NamedTuple):
    """The items of positive base attraction, sorted by it, so that ties among default pairs can be looked up."""

    item: Ints
    base: Floats
    listed_in: Ints  # (N,) scratch space: the last state that had the item among its candidates


def new_defaults(model: TrueModel) -> Defaults:
    item = np.argsort(model.base, kind="stable")[np.count_nonzero(model.base == 0) :]
    return Defaults(item, model.base[item], np.full(model.no_click, -1, np.int64))


@entry
def group_lists(
    model: TrueModel, nothing: NextValues, best: Ints, begin: int, defaults: Defaults, row: Candidates, out: TiedLists
) -> int:
    """Group the items that tie in each `best` list (S, m) of a last step, from state `begin` on.

    It changes `best`. Returns the state at which `out` was full, or S.
    """
    out.first[begin] = 0
    for state in range(begin, len(best)):
        if out.first[state] + model.no_click > len(out.item):
            return state
        items = best[state]
        count = put_entries(model, nothing, state, row)
        for at in range(count):
            defaults.listed_in[row.item[at]] = state
        if _pays_nothing(model.rewards[model.reward_row[state]]):
            _show_most_attractive(model, state, row, count, defaults, items)
        _put_more_attractive_first(model, nothing, state, items)
        for item in items:
            if item >= 0:
                count = _put_near(model, nothing, state, pair_of(model, state, item)[0], defaults, row, count)
        _group(model, state, items, row, count, out)
    return len(best)


@inline
def _put_near(
    model: TrueModel,
    nothing: NextValues,
    state: int,
    attraction: float,
    defaults: Defaults,
    row: Candidates,
    count: int,
) -> int:
    """Add the default pairs of about this attraction to the `count` candidates. Returns the new count."""
    base = attraction * model.divisor[state]
    at = np.searchsorted(defaults.base, base * (1 - 2 * ALIKE))
    while at < len(defaults.base) and defaults.base[at] <= base * (1 + 2 * ALIKE):
        item = defaults.item[at]
        if defaults.listed_in[item] != state:
            defaults.listed_in[item] = state
            put_default(model, nothing, state, item, row, count)
            count += 1
        at += 1
    return count


@inline
def _group(model: TrueModel, state: int, items: Ints, row: Candidates, count: int, out: TiedLists) -> None:
    places = out.places[state]
    filled = out.first[state]
    is_lone = len(items) == 1 or items[1] < 0  # whether a lone item satisfies changes no reward
    for place in range(len(items)):
        item = items[place]
        places[place] = place if item >= 0 else -1
        if item < 0:
            continue
        traits = _traits(model, state, item)
        if traits[0] == 0:  # it only takes up its place
            out.item[filled] = item
            out.group[filled] = place
            filled += 1
            continue
        for earlier in range(place):
            if _are_alike(_traits(model, state, items[earlier]), traits):
                places[place] = places[earlier]
        for at in range(count if places[place] == place else 0):
            satisfaction = traits[2] if is_lone else item_satisfaction(model, state, row.item[at])
            if _are_alike((row.attraction[at], row.reward[at], satisfaction), traits):
                out.item[filled] = row.item[at]
                out.group[filled] = place
                row.attraction[at] = -1.0  # so that it joins no second group
                filled += 1
    out.first[state + 1] = filled


@inline
def _traits(model: TrueModel, state: int, item: int) -> tuple[float, float, float]:
    return pair_of(model, state, item)[0], reward_of(model, state, item), item_satisfaction(model, state, item)


@inline
def _are_alike(these: tuple[float, float, float], those: tuple[float, float, float]) -> bool:
    return _is_near(these[0], those[0]) and _is_near(these[1], those[1]) and _is_near(these[2], those[2])


@inline
def _is_near(this: float, that: float) -> bool:
    return abs(this - that) <= ALIKE * that


@inline
def _pays_nothing(rewards: Floats) -> bool:
    item = 0
    while item < len(rewards) and rewards[item] == 0:
        item += 1
    return item == len(rewards)


@inline
def _show_most_attractive(
    model: TrueModel, state: int, row: Candidates, count: int, defaults: Defaults, items: Ints
) -> None:
    most = pair_of(model, state, items[0])[0]
    for at in range(count):
        if row.attraction[at] > most:
            most = row.attraction[at]
            items[0] = row.item[at]
    for at in range(len(defaults.item) - 1, -1, -1):
        if defaults.listed_in[defaults.item[at]] != state:
            items[0] = defaults.item[at] if defaults.base[at] / model.divisor[state] > most else items[0]
            break
    for place in range(1, len(items)):
        items[place] = -1


@inline
def _put_more_attractive_first(model: TrueModel, nothing: NextValues, state: int, items: Ints) -> None:
    """Among neighbours of equal reward, move the more attractive item up wherever that loses nothing."""
    least = list_worth(model, nothing, state, items) * (1 - ALIKE)
    for end in range(1, len(items)):
        for place in range(end if items[end] >= 0 else 0, 0, -1):
            upper = _traits(model, state, items[place - 1])
            lower = _traits(model, state, items[place])
            if not (_is_near(upper[1], lower[1]) and upper[0] < lower[0]):
                break
            items[place - 1], items[place] = items[place], items[place - 1]
            if not model.click_model.is_cascade and list_worth(model, nothing, state, items) < least:
                items[place - 1], items[place] = items[place], items[place - 1]
                break
