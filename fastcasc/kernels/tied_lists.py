"""The exact value of a list whose places go to groups of tied items, each filling its places in random order.

For a group in random order, with u an item's chance to attract and satisfy, `passed` at k is the mean product of 1 - u
over the first k, and `reward` and `next_value` at k are what the k-th collects behind them. As means they cannot
overflow. A place whose attention and satisfaction multiply to c stops a user as one of the cascade does with the chance
c, and otherwise not at all. So these three serve every click model.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.candidates import Candidates, item_entries, put_all, put_default, put_entry, unclicked_value
from fastcasc.kernels.moves import NextValues, expected_value, stay_chance
from fastcasc.kernels.true_model import CompiledClickModel, TrueModel, item_satisfaction, pair_of, reward_of
from fastcasc.model.checks import Floats, Indices, Ints

# `stopping` is the chance that so many of the group's places so far could stop the user.
_MEANS = np.dtype([(name, np.float64) for name in ("passed", "reward", "next_value", "stopping")])
_GROUP = np.dtype([(name, np.int64) for name in ("first", "places", "count")] + [("passed", np.float64)])


class TieGroups(NamedTuple):
    """Scratch space for valuing one list. A group's number is that of its first place."""

    about: np.ndarray  # (m,) of _GROUP
    means: np.ndarray  # (2 m,) of _MEANS: one more for each group than it has places
    defaults: np.ndarray  # (m+1,) the means of all items, if every pair took its item's defaults
    staying: np.ndarray  # (m+1,) the same, with each item's chance to stay in place of its next value


class TiedLists(NamedTuple):
    """A list for each state, or one for all."""

    places: Ints  # (lists, m) each place's group, or -1
    first: Ints  # (lists + 1,) where its members begin
    item: Indices
    group: Indices


def new_groups(max_items: int) -> TieGroups:
    defaults, staying = np.zeros((2, max_items + 1), _MEANS)
    return TieGroups(np.zeros(max_items, _GROUP), np.zeros(2 * max_items, _MEANS), defaults, staying)


@entry
def value_tied_lists(
    model: TrueModel, ahead: NextValues, states: Ints, lists: TiedLists, groups: TieGroups, values: Floats
) -> None:
    for state in states:
        number = state % len(lists.places)
        places = lists.places[number]
        _start_groups(groups, places)
        for member in range(lists.first[number], lists.first[number + 1]):
            item = int64(lists.item[member])
            group = groups.about[lists.group[member]]
            attraction, move = pair_of(model, state, item)
            stop = attraction * item_satisfaction(model, state, item)
            next_value = expected_value(model.moves, ahead, move, state)
            group["count"] += 1
            means = groups.means[group["first"] : group["first"] + group["places"] + 1]
            _add(means, group["count"], (stop, attraction * reward_of(model, state, item), stop * next_value))
        values[state] = _value(model.click_model, groups, places, unclicked_value(model, ahead, state))


@entry
def value_random_lists(
    model: TrueModel, ahead: NextValues, states: Ints, shares: bool, row: Candidates, groups: TieGroups, values: Floats
) -> None:
    """Value a uniformly random list in each state, by taking all items as one group.

    shares: whether the pairs that are no entries are alike in states with the same divisor and rewards. A state then
    starts from the last one's means, and only swaps its entries in.
    """
    n_items = model.no_click
    means = groups.means[: len(groups.defaults)]
    last = -1
    for state in states:
        groups.about[0]["first"] = 0
        entries = item_entries(model, state)
        if shares and 2 * (entries.stop - entries.start) < n_items:
            if last < 0 or not _have_equal_defaults(model, state, last):
                _add_defaults(model, ahead, state, row, groups)
                last = state
            rise = ahead.by_state[state] - ahead.by_state[last]
            for place in range(len(means)):
                means[place] = groups.defaults[place]
                means[place]["next_value"] += rise * groups.staying[place]["next_value"]
            for at in entries:
                put_default(model, ahead, state, model.entries.item[at], row, 0)
                _remove(means, n_items, _member(model, state, row, 0))
                put_entry(model, ahead, state, at, row, 0)
                _add(means, n_items, _member(model, state, row, 0))
        else:
            put_all(model, ahead, state, row)
            _add_all(model, state, row, means)
        places = row.item[: len(groups.about)]
        for place in range(len(places)):
            places[place] = 0
        values[state] = _value(model.click_model, groups, places, unclicked_value(model, ahead, state))


@inline
def _have_equal_defaults(model: TrueModel, state: int, other: int) -> bool:
    return model.divisor[state] == model.divisor[other] and model.reward_row[state] == model.reward_row[other]


@inline
def _add_defaults(model: TrueModel, ahead: NextValues, state: int, row: Candidates, groups: TieGroups) -> None:
    may_stay = False
    for item in range(model.no_click):
        put_default(model, ahead, state, item, row, item)
        may_stay |= stay_chance(model.moves, model.item_move[item]) > 0
    _add_all(model, state, row, groups.defaults)
    if may_stay:
        for item in range(model.no_click):
            row.next_value[item] = stay_chance(model.moves, model.item_move[item])
        _add_all(model, state, row, groups.staying)


@inline
def _member(model: TrueModel, state: int, row: Candidates, at: int) -> tuple[float, float, float]:
    """A candidate's chance to stop the user, and its expected reward and next value."""
    stop = row.attraction[at] * item_satisfaction(model, state, row.item[at])
    return stop, row.attraction[at] * row.reward[at], stop * row.next_value[at]


@inline
def _add_all(model: TrueModel, state: int, row: Candidates, means: np.ndarray) -> None:
    _clear(means)
    for item in range(model.no_click):
        _add(means, item + 1, _member(model, state, row, item))


@inline
def _start_groups(groups: TieGroups, places: Ints) -> None:
    _clear(groups.means)
    for place in range(len(places)):
        groups.about[place]["places"] = groups.about[place]["count"] = 0
    for group in places:
        if group >= 0:
            groups.about[group]["places"] += 1
    first = 0
    for place in range(len(places)):
        groups.about[place]["first"] = first
        first += groups.about[place]["places"] + (groups.about[place]["places"] > 0)


@inline
def _clear(means: np.ndarray) -> None:
    for place in range(len(means)):
        means[place]["passed"] = 1.0
        means[place]["reward"] = means[place]["next_value"] = means[place]["stopping"] = 0.0


@inline
def _add(means: np.ndarray, count: int, member: tuple[float, float, float]) -> None:
    """Update the means from a random order of `count` - 1 items to one with `member` too, at a uniform place."""
    share = 1 / count
    for place in range(min(count, len(means) - 1), 0, -1):
        passed, reward, next_value = _with_member_above(means, place, member)
        mean = means[place]
        mean["passed"] = ((count - place) * mean["passed"] + passed) * share
        mean["reward"] = ((count - place) * mean["reward"] + reward) * share
        mean["next_value"] = ((count - place) * mean["next_value"] + next_value) * share


@inline
def _remove(means: np.ndarray, count: int, member: tuple[float, float, float]) -> None:
    """Undo `_add`. That is stable where there are many more items than places."""
    for place in range(1, len(means)):
        passed, reward, next_value = _with_member_above(means, place, member)
        mean = means[place]
        share = 1 / (count - place)
        mean["passed"] = (count * mean["passed"] - passed) * share
        mean["reward"] = (count * mean["reward"] - reward) * share
        mean["next_value"] = (count * mean["next_value"] - next_value) * share


@inline
def _with_member_above(means: np.ndarray, place: int, member: tuple[float, float, float]) -> tuple[float, float, float]:
    """`passed`, `reward` and `next_value` at a place, summed over the member's positions at it or above it."""
    stop, reward, next_value = member
    before = means[place - 1]
    skipped = (place - 1) * (1 - stop)
    reward = reward * before["passed"] + skipped * before["reward"]
    next_value = next_value * before["passed"] + skipped * before["next_value"]
    return place * (1 - stop) * before["passed"], reward, next_value


@inline
def _value(user: CompiledClickModel, groups: TieGroups, places: Ints, unclicked: float) -> float:
    value = unclicked
    persisted = 1.0
    for place in range(len(places)):
        groups.about[place]["passed"] = 1.0
        groups.about[place]["count"] = 0  # from here on, of the places so far
        if places[place] < 0:
            break
        reach = persisted
        for other in range(place):
            reach *= groups.about[other]["passed"] if other != places[place] else 1.0
        group = groups.about[places[place]]
        means = groups.means[group["first"] :]
        if group["count"] == 0:
            means[0]["stopping"] = 1.0
        can_stop = user.attention[place] * user.satisfaction[place]
        for count in range(group["count"], -1, -1):
            here = means[count + 1]
            chance = means[count]["stopping"]
            stop = means[count]["passed"] - here["passed"]
            gain = user.attention[place] * here["reward"] + can_stop * (here["next_value"] - stop * unclicked)
            value += reach * chance * gain
            group["passed"] -= chance * can_stop * stop
            here["stopping"] += chance * can_stop
            means[count]["stopping"] = chance * (1 - can_stop)
        group["count"] += 1
        persisted *= user.persistence
    return value
