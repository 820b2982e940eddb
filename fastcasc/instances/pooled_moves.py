"""Transition rows for pairs with few clicks, shrunk towards the rows of larger groups.

A pair's row starts from its item's, an item's from that of all clicks, and that from an even spread. No click is an
item of its own kind. Staying in the state is an outcome of its own, so that it carries over from state to state.
"""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.instances.fitting import converge
from fastcasc.model.checks import Floats, Ints

_PRIOR_MOVES = 1, 1, 5  # the prior row's weight, in moves, for all clicks, for an item and for a pair
_MOST_INHERITED = 32  # a row passes on its likeliest outcomes, and spreads the rest evenly, so that rows stay short


class Moves(NamedTuple):
    """Observed transitions, each with its weight and the pair whose row it counts for. Item N is no click."""

    state: Ints
    item: Ints
    next_state: Ints
    weight: Floats

    def at(self, kept: Any) -> "Moves":
        return Moves._make(column[kept] for column in self)


class PooledRows(NamedTuple):
    """SciPy arrays with a column for each next state, then one for staying and one for the share spread evenly."""

    by_item: Any  # (N+1, S+2)
    by_pair: Any
    pairs: Ints  # those that have a row, as state x (N+1) + item


def satisfied_given_next_state(clicks: Moves, unclicked: Moves, satisfied: Floats, shape: tuple[int, int]) -> Floats:
    """For each list with a click, the chance that its last one satisfied, by EM with the next state as evidence.

    `clicks` has those lists' last clicks, and `satisfied` that chance by the clicks alone. `unclicked` has the other
    lists. A list's own move is left out of the rows that judge it, or a pair's only click would predict itself.
    """
    if np.isin(satisfied, (0, 1)).all():
        return satisfied
    n_states, n_items = shape
    count = len(satisfied)
    as_unclicked = clicks._replace(item=np.full(count, n_items))
    moves = Moves._make(map(np.concatenate, zip(clicks, as_unclicked, _summed(unclicked, n_states), strict=True)))
    stays = moves.next_state == moves.state
    levels = [_Level.of(group, moves.next_state, n_states) for group in _groups(moves, n_items)]
    chance = satisfied.copy()

    def take_round() -> float:
        moves.weight[: 2 * count] = np.append(clicks.weight * chance, clicks.weight * (1 - chance))
        row = np.full(2 * count, 1 / n_states)
        for level, prior_moves in zip(levels, _PRIOR_MOVES, strict=True):
            alike, total = level.of_others(moves.weight, stays, 2 * count)
            row = (alike + prior_moves * row) / (total + prior_moves)
        by_click = satisfied * row[:count]
        change = by_click / (by_click + (1 - satisfied) * row[count:]) - chance
        chance[:] += change
        return float(np.abs(change).mean())

    converge("the moves", take_round)
    return chance


class _Level(NamedTuple):
    """One level of pooling. It numbers each move's group, and each move's (group, next state)."""

    group: Ints
    outcome: Ints

    @staticmethod
    def of(group: Ints, next_state: Ints, n_states: int) -> "_Level":
        group = np.unique(group, return_inverse=True)[1]
        return _Level(group, np.unique(group * n_states + next_state, return_inverse=True)[1])

    def of_others(self, weight: Floats, stays: Any, count: int) -> tuple[Floats, Floats]:
        """Return leave-one-out weights for each of the first `count` moves.

        They are the weight of its group's other moves that lead to the same state, and of all its group's other moves.
        """
        group = self.group[:count]
        went_there = np.bincount(self.outcome, weight * ~stays)[self.outcome[:count]]
        stayed = np.bincount(self.group, weight * stays)[group] * stays[:count]
        total = np.bincount(self.group, weight)[group]
        return np.maximum(went_there + stayed - weight[:count], 0), total - weight[:count]


def _groups(moves: Moves, n_items: int) -> tuple[Ints, Ints, Ints]:
    """Return each move's group at the three levels: click or none, item, and pair.

    The items that the model lacks, all -1, count as one item.
    """
    return moves.item == n_items, moves.item, moves.state * (n_items + 2) + moves.item


def _summed(moves: Moves, n_states: int) -> Moves:
    """Merge moves with the same state and next state by adding their weights. All must have the same item."""
    _, first, which = np.unique(moves.state * n_states + moves.next_state, return_index=True, return_inverse=True)
    return moves.at(first)._replace(weight=np.bincount(which, moves.weight).astype(float))


def pooled_rows(moves: Moves, shape: tuple[int, int]) -> PooledRows:
    from scipy.sparse import csr_array

    n_states, n_items = shape
    moves = moves.at(moves.weight > 0)
    outcome = np.where(moves.next_state == moves.state, n_states, moves.next_state)

    def refined(group: Ints, kept: Any, start: Any, prior_moves: int) -> Any:
        rows = csr_array((moves.weight[kept], (group, outcome[kept])), start.shape) + prior_moves * start
        rows.data /= np.repeat(rows.sum(axis=1), np.diff(rows.indptr))
        return rows

    even = csr_array(([1.0, 1.0], ([0, 1], [n_states + 1] * 2)), (2, n_states + 2))
    by_kind = _shortened(refined(1 * (moves.item == n_items), slice(None), even, _PRIOR_MOVES[0]))
    is_known = moves.item >= 0
    kind = 1 * (np.arange(n_items + 1) == n_items)
    by_item = _shortened(refined(moves.item[is_known], is_known, by_kind[kind], _PRIOR_MOVES[1]))
    pairs, pair = np.unique((moves.state * (n_items + 1) + moves.item)[is_known], return_inverse=True)
    return PooledRows(by_item, refined(pair, is_known, by_item[pairs % (n_items + 1)], _PRIOR_MOVES[2]), pairs)


def _shortened(rows: Any) -> Any:
    """Keep each row's likeliest outcomes, and add the rest to its last column, the share that is spread evenly."""
    from scipy.sparse import csr_array

    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    order = np.argsort(row - rows.data / 2, kind="stable")  # by row, and from the likeliest
    rank = np.arange(len(row)) - rows.indptr[row]
    outcome = np.where(rank < _MOST_INHERITED, rows.indices[order], rows.shape[1] - 1)
    return csr_array((rows.data[order], (row, outcome)), rows.shape)
