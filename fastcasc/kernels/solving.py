"""One step of backward induction: the best list in each state, among all items or among few.

Among states with one row of rewards, the pairs that are no entries stand in one order by weight, and in one by
attraction. An item that m others beat in both is never needed, since one of those can take its place. An entry may make
such a rival worse, so a state with e worse entries takes the items that fewer than m + e beat: the band.
Under another click model a weight is the reward plus the next value times the place's satisfaction.
"""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.best_lists import Workspace, best_perm_kernel, first_items
from fastcasc.kernels.candidates import Candidates, put_all, put_default, put_entries, unclicked_value
from fastcasc.kernels.moves import NextValues, expected_value
from fastcasc.kernels.tail_search import Items, TailSearch, search_tails
from fastcasc.kernels.true_model import TrueModel, item_satisfaction
from fastcasc.kernels.user import list_worth
from fastcasc.model.checks import Floats, Ints


class Band(NamedTuple):
    """The items in the order in which a band takes them. It is empty if all items are to be tried."""

    items: Ints  # by the number of their rivals
    rivals: Ints  # how many items beat each, in weight and in attraction
    listed_in: Ints  # (N,) scratch space: the last state that had the item as an entry


NO_BAND = Band(*np.zeros((3, 0), np.int64))


def new_band(model: TrueModel, ahead: NextValues, state: int) -> Band:
    """Build the band for the states with this state's rewards. All pairs must have the same item_satisfaction."""
    rewards = model.rewards[model.reward_row[state], :-1]
    next_values = np.empty(model.no_click)
    _fill_default_next_values(model, ahead, state, next_values)
    satisfactions = np.unique(model.click_model.satisfaction * model.click_model.item_satisfaction[0, 0])
    orders, counts = zip(*(_count_rivals(model, rewards + share * next_values) for share in satisfactions), strict=True)
    rivals = np.min(counts, axis=0)
    items = orders[0][np.argsort(rivals[orders[0]], kind="stable")]
    return Band(items, rivals[items], np.full(len(items), -1, np.int64))


def _count_rivals(model: TrueModel, weight: Floats) -> tuple[Ints, Ints]:
    """Return the items by chance to stay and then by weight, and for each item how many others beat it."""
    moves = model.moves
    # Only items whose moves stay equally often keep their order of weights from state to state.
    first = moves.first[model.item_move[:-1]]
    stay = np.where(moves.target[first] > moves.n_states, moves.chance[first], 0)
    order = np.lexsort([-model.base[:-1], -weight, stay])
    rank = np.empty(len(order), np.int64)
    rank[np.lexsort([-model.base[order], stay[order]])] = np.arange(len(order))
    rivals = np.empty(len(order), np.int64)
    _count_lower_before(rank, np.zeros(len(order) + 1, np.int64), rivals)
    rivals -= np.searchsorted(stay[order], stay[order])  # those that stay less often
    return order, rivals[np.argsort(order)]


@entry
def _fill_default_next_values(model: TrueModel, ahead: NextValues, state: int, values: Floats) -> None:
    for item in range(len(values)):
        values[item] = expected_value(model.moves, ahead, model.item_move[item], state)


@entry
def _count_lower_before(rank: Ints, tree: Ints, counts: Ints) -> None:
    """For each rank, count the lower ranks that come before it, with a Fenwick tree."""
    for index in range(len(rank)):
        counts[index] = 0
        node = rank[index]
        while node > 0:
            counts[index] += tree[node]
            node &= node - 1
        node = rank[index] + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node


@entry
def back_up(
    model: TrueModel,
    ahead: NextValues,
    states: Ints,
    band: Band,
    row: Candidates,
    work: Workspace,
    values: Floats,
    lists: Ints,
) -> None:
    for state in states:
        items = lists[state]
        unclicked = unclicked_value(model, ahead, state)
        tries_all = len(band.items) == 0
        while True:
            count = put_all(model, ahead, state, row) if tries_all else _put_band(model, ahead, state, band, row)
            for at in range(count):
                row.next_value[at] += row.reward[at]
            values[state] = best_perm_kernel(row.attraction, row.next_value, unclicked, first_items(work, count), items)
            # Where every click is a loss the faintest items are the best, and those lie outside the band.
            if tries_all or values[state] >= unclicked:
                break
            tries_all = True
        for place in range(len(items)):
            items[place] = row.item[items[place]] if items[place] >= 0 else -1


@entry
def back_up_tails(
    model: TrueModel,
    ahead: NextValues,
    states: Ints,
    band: Band,
    row: Candidates,
    satisfaction: Floats,
    search: TailSearch,
    values: Floats,
    lists: Ints,
) -> int:
    """Do `back_up` under any click model. Returns how many states were done before the search needed more room."""
    for done in range(len(states)):
        state = states[done]
        items = lists[state]
        unclicked = unclicked_value(model, ahead, state)
        tries_all = len(band.items) == 0
        while True:
            count = put_all(model, ahead, state, row) if tries_all else _put_band(model, ahead, state, band, row)
            for at in range(count):
                satisfaction[at] = item_satisfaction(model, state, row.item[at])
            candidates = Items(row.attraction, row.reward, row.next_value, satisfaction, unclicked, count)
            values[state], has_loss = search_tails(model.click_model, candidates, search, items)
            if math.isnan(values[state]):
                return done
            # Where a click is a loss the faintest items are the best, and those lie outside the band.
            if tries_all or not has_loss:
                break
            tries_all = True
        for place in range(len(items)):
            items[place] = row.item[items[place]] if items[place] >= 0 else -1
    return len(states)


@inline
def _put_band(model: TrueModel, ahead: NextValues, state: int, band: Band, row: Candidates) -> int:
    count = put_entries(model, ahead, state, row)
    most_rivals = len(model.click_model.attention)
    for at in range(count):
        item = row.item[at]
        band.listed_in[item] = state
        is_fainter = row.attraction[at] < model.base[item] / model.divisor[state]
        most_rivals += is_fainter | (
            row.next_value[at] < expected_value(model.moves, ahead, model.item_move[item], state)
        )
    for at in range(len(band.items)):
        if band.rivals[at] >= most_rivals:
            break
        if band.listed_in[band.items[at]] != state:
            put_default(model, ahead, state, band.items[at], row, count)
            count += 1
    return count


@entry
def value_lists(model: TrueModel, ahead: NextValues, lists: Ints, values: Floats) -> None:
    for state in range(len(values)):
        values[state] = list_worth(model, ahead, state, lists[state])
