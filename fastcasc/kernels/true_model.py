"""The true model as compiled code reads it, and the simulated user. No planning kernel is handed this."""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.lanes import LANES, lane_array
from fastcasc.kernels.best_lists import item_at, list_value
from fastcasc.kernels.sampling import Rng, uniform
from fastcasc.kernels.successors import is_small
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import CascadingMDP


class TrueModel(NamedTuple):
    """A row of positive chances for each (state, item or no click), and then one for the start.

    The target S stands for a row's uniform share: any state, each as likely.
    """

    attraction: Floats  # (S, N+1), 1 for no click
    reward: Floats  # (S, N+1), 0 for no click
    order: Indices  # (N+1,) each item's place among a state's rows
    first: Indices  # where each row begins in the arrays below
    target: Indices
    chance: Floats
    # The rest is empty until `for_simulation`.
    given_rest: Floats = np.zeros(0)  # the chance of an entry, given that none before it was drawn
    keep: Floats = np.zeros(0)  # the chance that a column yields its own target
    alias: Indices = np.zeros(0, np.uint32)  # and the state that it yields otherwise
    table: Floats = np.zeros((0, 0, 0))  # (S, N+1, S) all rows, where that is the faster to add up


def build_true_model(mdp: CascadingMDP) -> TrueModel:
    rows, start, n_states = mdp.rows, mdp.task.start_distribution, mdp.n_states
    first: Any
    target: Any
    shared = np.flatnonzero(rows.unlisted)
    if len(shared) and is_small(mdp.task):  # one draw then, not two
        row, target = np.nonzero(table := rows.dense())
        first, chance = np.searchsorted(row, np.arange(len(table) + 1)), table[row, target]
    elif len(shared):
        first, ends = rows.first + np.append(0, np.cumsum(rows.unlisted > 0)), rows.first[shared + 1]
        target = np.insert(rows.next_state, ends, n_states)
        chance = np.insert(rows.excess, ends, rows.unlisted[shared] * n_states)
    else:
        first, target, chance = rows[:3]
    if len(chance) + n_states >= 2**32:
        raise ValueError(f"transition has {len(chance):,} positive entries; the limit is 2**32")
    chance = np.concatenate([chance, start[start > 0]])
    pairs = (first, [len(chance)]), (target, np.flatnonzero(start))
    first, target = (np.concatenate(pair, dtype=np.uint32, casting="unsafe") for pair in pairs)
    attraction, reward = (
        np.insert(mdp.attraction, mdp.n_items, 1, axis=1),
        np.insert(mdp.reward, mdp.n_items, 0, axis=1),
    )
    return TrueModel(attraction, reward, np.arange(mdp.n_items + 1, dtype=np.uint32), first, target, chance)


def reordered(model: TrueModel, order: Indices) -> TrueModel:
    """The model whose item a is this one's `order[a]`. The two share their rows."""
    return model._replace(attraction=model.attraction.take(order, 1), reward=model.reward.take(order, 1), order=order)


def for_simulation(model: TrueModel, mdp: CascadingMDP) -> TrueModel:
    """A model that can be drawn from."""
    given_rest, keep = np.empty((2, len(model.chance)))
    model = model._replace(given_rest=given_rest, keep=keep, alias=model.target.copy())
    _fill_tables(model, np.empty(len(model.reward) + 1, np.int64))
    cells = model.reward.size * mdp.n_states
    if is_small(mdp.task) or cells <= LANES * len(model.target) // 2:
        model = model._replace(table=lane_array(*model.reward.shape, mdp.n_states))
        model.table[..., : mdp.n_states] = mdp.rows.dense().reshape(*model.reward.shape, -1)
    return model


@entry
def _fill_tables(model: TrueModel, stack: Ints) -> None:
    keep = model.keep
    for row in range(len(model.first) - 1):
        begin, end = int(model.first[row]), int(model.first[row + 1])
        # Columns under the mean stack up from the left, the others from the right.
        rest, light, heavy = 0.0, 0, len(stack)
        for at in range(end - 1, begin - 1, -1):
            rest += model.chance[at]
            model.given_rest[at], keep[at] = model.chance[at] / rest, model.chance[at] * (end - begin)
            if keep[at] < 1:
                stack[light] = at
                light += 1
            else:
                heavy -= 1
                stack[heavy] = at
        while light > 0 and heavy < len(stack):
            taker, giver = stack[light - 1], stack[heavy]
            model.alias[taker] = model.target[giver]
            keep[giver] -= 1 - keep[taker]
            if keep[giver] < 1:
                stack[light - 1] = giver
                heavy += 1
            else:
                light -= 1


@inline
def row_of(model: TrueModel, state: int, item: int) -> int:
    return state * model.attraction.shape[1] + int(model.order[item])


@inline
def start_row(model: TrueModel) -> int:
    return model.attraction.size


@inline
def draw_state(model: TrueModel, row: int, rng: Rng) -> int:
    begin, n_states = model.first[row], len(model.reward)
    columns, state = model.first[row + 1] - begin, int(model.target[begin])
    if columns > 1:
        # A draw under 1 times a whole number rounds to less than that number, so the column is in range.
        spot = uniform(rng) * columns
        column = int(spot)
        own, other = int(model.target[begin + column]), int(model.alias[begin + column])
        state = own if spot - column < model.keep[begin + column] else other
    return state if state < n_states else int(uniform(rng) * n_states)


@inline
def draw_click(attraction: Floats, items: Ints, rng: Rng) -> tuple[int, int]:
    """How many items the user passes over, and the one clicked: N for none."""
    draw, unclicked, passed = uniform(rng), 1.0, 0
    # No early exit, which would be mispredicted. Padding reads no click's attraction of 1.
    for position in range(len(items)):
        unclicked *= 1 - attraction[item_at(items, position, len(attraction) - 1)]
        passed += draw < unclicked
    item = items[min(passed, len(items) - 1)]
    return passed, item if (item >= 0) & (passed < len(items)) else len(attraction) - 1


@entry
def fill_weights(model: TrueModel, ahead: Floats, weight: Floats) -> None:
    """The reward plus the expected next value, for each state and item. `ahead` (S+1,) ends with its mean."""
    for state in range(weight.shape[0]):
        for item in range(weight.shape[1]):
            row = row_of(model, state, item)
            # Measured from one of the next values, the mean of equal values is exact, and so are ties.
            base, offset = ahead[model.target[model.first[row]]], 0.0
            for at in range(model.first[row], model.first[row + 1]):
                offset += model.chance[at] * (ahead[model.target[at]] - base)
            weight[state, item] = model.reward[state, item] + (base + offset)


@entry
def value_lists(attraction: Floats, weight: Floats, lists: Ints, values: Floats) -> None:
    for state in range(len(values)):
        values[state] = list_value(attraction[state], weight[state], weight[state][-1], lists[state])
