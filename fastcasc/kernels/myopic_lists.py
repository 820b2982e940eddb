"""The best lists for the next click, as groups of items that such a list cannot tell apart."""

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.candidates import Candidates, put_all, put_entries
from fastcasc.kernels.moves import NextValues
from fastcasc.kernels.tied_lists import TiedLists
from fastcasc.kernels.true_model import TrueModel, item_satisfaction, pair_of, reward_of
from fastcasc.kernels.user import list_worth
from fastcasc.model.checks import Floats, Ints

ALIKE = 1e-12  # numbers that differ by less than this share differ by rounding


@entry
def group_lists(
    model: TrueModel, nothing: NextValues, best: Ints, begin: int, tries_all: bool, row: Candidates, out: TiedLists
) -> int:
    """From the `best` lists (S, m) of a last step, which it changes. Returns the state at which `out` was full.

    tries_all: whether pairs that are no entries can attract.
    """
    filled = out.first[begin] = 0
    for state in range(begin, len(best)):
        if filled + model.no_click > len(out.item):
            return state
        items = best[state]
        places = out.places[state]
        count = put_all(model, nothing, state, row) if tries_all else put_entries(model, nothing, state, row)
        if _pays_nothing(model.rewards[model.reward_row[state]]):
            _show_most_attractive(model, state, row, count, items)
        _put_more_attractive_first(model, nothing, state, items)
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
                satisfaction = item_satisfaction(model, state, row.item[at])
                if _are_alike((row.attraction[at], row.reward[at], satisfaction), traits):
                    out.item[filled] = row.item[at]
                    out.group[filled] = place
                    row.attraction[at] = -1.0  # so that it joins no second group
                    filled += 1
        out.first[state + 1] = filled
    return len(best)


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
def _show_most_attractive(model: TrueModel, state: int, row: Candidates, count: int, items: Ints) -> None:
    most = pair_of(model, state, items[0])[0]
    for at in range(count):
        if row.attraction[at] > most:
            most = row.attraction[at]
            items[0] = row.item[at]
    for place in range(1, len(items)):
        items[place] = -1


@inline
def _put_more_attractive_first(model: TrueModel, nothing: NextValues, state: int, items: Ints) -> None:
    """Among equal rewards, wherever that loses nothing."""
    least = list_worth(model, nothing, state, items) * (1 - ALIKE)
    for end in range(1, len(items)):
        for place in range(end if items[end] >= 0 else 0, 0, -1):
            upper = _traits(model, state, items[place - 1])
            lower = _traits(model, state, items[place])
            if not (_is_near(upper[1], lower[1]) and upper[0] < lower[0]):
                break
            items[place - 1], items[place] = items[place], items[place - 1]
            if not model.reading.is_cascade and list_worth(model, nothing, state, items) < least:
                items[place - 1], items[place] = items[place], items[place - 1]
                break
