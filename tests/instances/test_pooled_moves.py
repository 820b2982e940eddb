"""Pooled rows and their EM, against dense tables that are built again for each list."""

import numpy as np
import pytest

from fastcasc.instances.pooled_moves import Moves, pooled_rows, satisfied_given_next_state

SHAPE = N_STATES, N_ITEMS = 4, 3


def plain_row(moves, state, item):
    row = np.full(N_STATES, 1 / N_STATES)
    of_the_item = moves.item == item
    groups = (moves.item == N_ITEMS) == (item == N_ITEMS), of_the_item, of_the_item & (moves.state == state)
    for group, prior_moves in zip(groups, (1, 1, 5), strict=True):
        target = np.where(moves.next_state == moves.state, state, moves.next_state)
        row = np.bincount(target[group], moves.weight[group], N_STATES) + prior_moves * row
        row /= row.sum()
    return row


def random_moves(rng, count, items):
    return Moves(rng.integers(3, size=count), rng.choice(items, count), rng.integers(4, size=count), np.ones(count))


def test_rows_start_from_their_items_and_those_from_all_clicks():
    rng = np.random.default_rng(0)
    moves = random_moves(rng, 25, [-1, 0, 1, 3])._replace(weight=rng.random(25))
    rows = pooled_rows(moves, SHAPE)
    own = dict(zip(rows.pairs, rows.by_pair.toarray(), strict=True))
    for state, item in np.ndindex(N_STATES, N_ITEMS + 1):
        *row, stay, even = own.get(state * (N_ITEMS + 1) + item, rows.by_item.toarray()[item])
        found = np.array(row) + stay * np.eye(N_STATES)[state] + even / N_STATES
        assert found == pytest.approx(plain_row(moves, state, item))


def test_rows_stay_short_among_many_states():
    moves = Moves(np.arange(500), np.zeros(500, int), np.arange(500) + 1, np.ones(500))
    rows = pooled_rows(moves, (501, 1))
    assert np.diff(rows.by_pair.indptr).max() <= 34
    assert rows.by_pair.sum(axis=1) == pytest.approx(1)


def test_each_list_is_judged_by_the_rows_of_all_others():
    rng = np.random.default_rng(1)
    clicks = random_moves(rng, 20, [-1, 0, 1, 2])._replace(weight=1.0 * (np.arange(20) > 3))
    unclicked = random_moves(rng, 30, [N_ITEMS])
    prior = rng.uniform(0.2, 0.8, 20)
    found = satisfied_given_next_state(clicks, unclicked, prior, SHAPE)
    for at in range(20):
        weight = clicks.weight * (np.arange(20) != at)
        by_none = clicks._replace(item=np.full(20, N_ITEMS), weight=weight * (1 - found))
        moves = Moves(
            *map(np.concatenate, zip(clicks._replace(weight=weight * found), by_none, unclicked, strict=True))
        )
        yes, no = (plain_row(moves, clicks.state[at], item)[clicks.next_state[at]] for item in (clicks.item[at], 3))
        assert found[at] == pytest.approx(prior[at] * yes / (prior[at] * yes + (1 - prior[at]) * no), abs=1e-3)
