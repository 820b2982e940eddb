"""Gathering one state's candidate items into arrays, for the searches for its best list.

An entry is a pair with an attraction and a move of its own; other pairs take their item's defaults. The candidates
are all items, or only some, and keep the model's item numbers.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import lane_array
from fastcasc.kernels.moves import NextValues, expected_value
from fastcasc.kernels.true_model import TrueModel, pair_of
from fastcasc.model.checks import Floats, Ints


class Candidates(NamedTuple):
    item: Ints
    attraction: Floats
    reward: Floats
    next_value: Floats


def new_candidates(n_items: int) -> Candidates:
    attraction, reward, next_value = lane_array(3, n_items)
    return Candidates(np.zeros(n_items, np.int64), attraction, reward, next_value)


@inline
def put_entry(model: TrueModel, ahead: NextValues, state: int, entry: int, row: Candidates, at: int) -> None:
    item = row.item[at] = int64(model.entries.item[entry])
    row.attraction[at] = model.entries.attraction[entry]
    row.reward[at] = model.rewards[model.reward_row[state], item]
    row.next_value[at] = expected_value(model.moves, ahead, model.entries.move[entry], state)


@inline
def put_default(model: TrueModel, ahead: NextValues, state: int, item: int, row: Candidates, at: int) -> None:
    """Write the pair into `row` with its item's defaults, even if it is an entry."""
    row.item[at] = item
    row.attraction[at] = model.base[item] / model.divisor[state]
    row.reward[at] = model.rewards[model.reward_row[state], item]
    row.next_value[at] = expected_value(model.moves, ahead, model.item_move[item], state)


@inline
def item_entries(model: TrueModel, state: int) -> range:
    """The state's entries, without one for no click."""
    first = model.entries.first[state]
    end = model.entries.first[state + 1]
    return range(first, end - (end > first and model.entries.item[end - 1] == model.no_click))


@inline
def put_entries(model: TrueModel, ahead: NextValues, state: int, row: Candidates) -> int:
    """Write the state's entries at the start of `row`, and return how many there are."""
    count = 0
    for entry in item_entries(model, state):
        put_entry(model, ahead, state, entry, row, count)
        count += 1
    return count


@inline
def put_all(model: TrueModel, ahead: NextValues, state: int, row: Candidates) -> int:
    for item in range(0 if model.is_full else model.no_click):
        put_default(model, ahead, state, item, row, item)
    for entry in item_entries(model, state):
        put_entry(model, ahead, state, entry, row, model.entries.item[entry])
    return model.no_click


@inline
def unclicked_value(model: TrueModel, ahead: NextValues, state: int) -> float:
    return expected_value(model.moves, ahead, pair_of(model, state, model.no_click)[1], state)
