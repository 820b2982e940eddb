"""One step of backward induction under the cascade: BestPerm in each state, on all items or on few.

Among states with one row of rewards, the pairs that are no entries stand in one order by weight, and in one by
attraction. An item that m others beat in both is never needed, since one of those can take its place. An entry may make
such a rival worse, so a state with e worse entries takes the items that fewer than m + e beat: the band.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.best_lists import Workspace, best_perm_kernel, first_items
from fastcasc.kernels.candidates import Candidates, put_all, put_default, put_entries, unclicked_value
from fastcasc.kernels.moves import NextValues, expected_value
from fastcasc.kernels.true_model import TrueModel
from fastcasc.kernels.user import list_worth
from fastcasc.model.checks import Floats, Ints


class Band(NamedTuple):
    """Empty, where all items are to be tried."""

    items: Ints  # by the number of their rivals
    rivals: Ints  # how many items beat each, in weight and in attraction
    listed_in: Ints  # (N,) scratch space: the last state that had the item as an entry


NO_BAND = Band(*np.zeros((3, 0), np.int64))


def new_band(model: TrueModel, ahead: NextValues, state: int) -> Band:
    """For the states that have this one's rewards."""
    moves = model.moves
    weight = np.empty(model.no_click)
    _fill_default_weights(model, ahead, state, weight)
    # Only items whose moves stay equally often keep their order of weights from state to state.
    first = moves.first[model.item_move[:-1]]
    stay = np.where(moves.target[first] > moves.n_states, moves.chance[first], 0)
    order = np.lexsort([-model.base[:-1], -weight, stay])
    rank = np.empty(len(order), np.int64)
    rank[np.lexsort([-model.base[order], stay[order]])] = np.arange(len(order))
    rivals = np.empty(len(order), np.int64)
    _count_lower_before(rank, np.zeros(len(order) + 1, np.int64), rivals)
    rivals -= np.searchsorted(stay[order], stay[order])  # those that stay less often
    by_rivals = np.argsort(rivals, kind="stable")
    return Band(order[by_rivals], rivals[by_rivals], np.full(len(order), -1, np.int64))


@entry
def _fill_default_weights(model: TrueModel, ahead: NextValues, state: int, weight: Floats) -> None:
    for item in range(len(weight)):
        weight[item] = _default_weight(model, ahead, state, item)


@inline
def _default_weight(model: TrueModel, ahead: NextValues, state: int, item: int) -> float:
    next_value = expected_value(model.moves, ahead, model.item_move[item], state)
    return model.rewards[model.reward_row[state], item] + next_value


@entry
def _count_lower_before(rank: Ints, tree: Ints, counts: Ints) -> None:
    """By a Fenwick tree."""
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


@inline
def _put_band(model: TrueModel, ahead: NextValues, state: int, band: Band, row: Candidates) -> int:
    count = put_entries(model, ahead, state, row)
    most_rivals = len(model.reading.attention)
    for at in range(count):
        item = row.item[at]
        band.listed_in[item] = state
        is_fainter = row.attraction[at] < model.base[item] / model.divisor[state]
        most_rivals += is_fainter | (row.reward[at] + row.next_value[at] < _default_weight(model, ahead, state, item))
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
