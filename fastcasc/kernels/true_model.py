"""The true model as compiled code reads it, and the simulated user. No planning kernel is handed this."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.best_lists import item_at, list_value
from fastcasc.kernels.compiler import entry, inline
from fastcasc.kernels.sampling import Rng, uniform
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import CascadingMDP

SIDE_BY_SIDE = 8  # episodes that a rollout plays side by side, so that the processor need not wait for each draw


class SamplingRows(NamedTuple):
    """Distributions over states, positive entries only: one for each (state, item or no click), then the start."""

    first: Indices  # where each row begins in the arrays below
    target: Indices
    chance: Floats
    given_rest: Floats  # the chance of an entry, given that none before it was drawn
    keep: Floats  # alias table: the chance that a column yields its own target
    alias: Indices  # and the state that it yields otherwise


class TrueModel(NamedTuple):
    attraction: Floats  # (S, N+1), 1 for no click
    reward: Floats  # (S, N+1), 0 for no click
    rows: SamplingRows


def build_true_model(mdp: CascadingMDP) -> TrueModel:
    table, start = mdp.transition.reshape(-1, mdp.n_states), mdp.task.start_distribution
    row, column = np.nonzero(table)
    chance = np.concatenate([table[row, column], start[start > 0]])
    if len(chance) >= 2**32:
        raise ValueError(f"transition has {len(chance):,} positive entries; the limit is 2**32")
    first = np.append(np.searchsorted(row, np.arange(len(table) + 1)), len(chance)).astype(np.uint32)
    target = np.concatenate([column, np.flatnonzero(start)]).astype(np.uint32)
    rows = SamplingRows(first, target, chance, np.empty_like(chance), np.empty_like(chance), target.copy())
    _fill_tables(rows, np.empty(mdp.n_states, np.int64))
    return TrueModel(
        np.insert(mdp.attraction, mdp.n_items, 1, axis=1), np.insert(mdp.reward, mdp.n_items, 0, axis=1), rows
    )


@entry
def _fill_tables(rows: SamplingRows, stack: Ints) -> None:
    keep = rows.keep
    for row in range(len(rows.first) - 1):
        begin, end = np.int64(rows.first[row]), np.int64(rows.first[row + 1])
        # Columns under the mean stack up from the left, the others from the right.
        rest, light, heavy = 0.0, 0, len(stack)
        for at in range(end - 1, begin - 1, -1):
            rest += rows.chance[at]
            rows.given_rest[at], keep[at] = rows.chance[at] / rest, rows.chance[at] * (end - begin)
            if keep[at] < 1:
                stack[light] = at
                light += 1
            else:
                heavy -= 1
                stack[heavy] = at
        while light > 0 and heavy < len(stack):
            taker, giver = stack[light - 1], stack[heavy]
            rows.alias[taker] = rows.target[giver]
            keep[giver] -= 1 - keep[taker]
            if keep[giver] < 1:
                stack[light - 1] = giver
                heavy += 1
            else:
                light -= 1


@inline
def row_of(model: TrueModel, state: int, item: int) -> int:
    return state * model.attraction.shape[1] + item


@inline
def start_row(model: TrueModel) -> int:
    return model.attraction.size


@inline
def draw_state(rows: SamplingRows, row: int, rng: Rng) -> int:
    begin = rows.first[row]
    columns = rows.first[row + 1] - begin
    if columns == 1:
        return rows.target[begin]
    # A draw under 1 times a whole number rounds to less than that number, so the column is in range.
    spot = uniform(rng) * columns
    column = int(spot)
    own, other = rows.target[begin + column], rows.alias[begin + column]
    return own if spot - column < rows.keep[begin + column] else other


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


@inline
def log_step(model: TrueModel, state: int, items: Ints, rng: Rng, record: Ints, as_floats: Floats) -> int:
    """Play one step into a record of `rollout`, seen as integers and as floats; return the next state."""
    length = len(items)
    passed, item = draw_click(model.attraction[state], items, rng)
    next_state = draw_state(model.rows, row_of(model, state, item), rng)
    clicked = item < model.attraction.shape[1] - 1
    record[0] = state
    for position in range(length):
        record[1 + position] = items[position]
    record[length + 1], record[length + 2] = (passed, item) if clicked else (-1, -1)
    as_floats[length + 3], record[length + 4] = model.reward[state, item], next_state
    return next_state


@entry
def log_episodes(model: TrueModel, policy: Ints, rng: Rng, records: Ints, as_floats: Floats) -> None:
    for first in range(0, len(records), SIDE_BY_SIDE):
        batch, floats = records[first : first + SIDE_BY_SIDE], as_floats[first : first + SIDE_BY_SIDE]
        for step in range(len(policy)):
            for user in range(len(batch)):
                state = batch[user, step - 1][-1] if step else draw_state(model.rows, start_row(model), rng)
                log_step(model, state, policy[step, state], rng, batch[user, step], floats[user, step])


@entry
def log_steps(model: TrueModel, states: Ints, lists: Ints, rng: Rng, records: Ints, as_floats: Floats) -> None:
    """One step of each of many users."""
    for user in range(len(states)):
        states[user] = log_step(model, states[user], lists[user], rng, records[user], as_floats[user])


@entry
def fill_weights(model: TrueModel, ahead: Floats, weight: Floats) -> None:
    """The reward plus the expected next value, for each state and item."""
    rows = model.rows
    for state in range(weight.shape[0]):
        for item in range(weight.shape[1]):
            row = row_of(model, state, item)
            # Measured from one of the next values, the mean of equal values is exact, and so are ties.
            base, offset = ahead[rows.target[rows.first[row]]], 0.0
            for at in range(rows.first[row], rows.first[row + 1]):
                offset += rows.chance[at] * (ahead[rows.target[at]] - base)
            weight[state, item] = model.reward[state, item] + (base + offset)


@entry
def value_lists(attraction: Floats, weight: Floats, lists: Ints, values: Floats) -> None:
    for state in range(len(values)):
        values[state] = list_value(attraction[state], weight[state], weight[state][-1], lists[state])
