"""BestPerm against brute force for its value, and against Algorithm 1 in fractions for its ties."""

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcasc as fc


@st.composite
def problems(draw, attractions, weights):
    n_items = draw(st.integers(1, 6))
    attraction = draw(st.lists(attractions, min_size=n_items, max_size=n_items))
    weight = draw(st.lists(weights, min_size=n_items + 1, max_size=n_items + 1))
    return attraction, weight, draw(st.integers(1, n_items))


def best_perm(attraction, weight, max_items):
    value, items = fc.best_perm(attraction, weight[:-1], weight[-1], max_items)
    assert items.tolist() == naive.padded(naive.shown(items), max_items)
    return value, naive.shown(items)


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(problems(st.floats(0, 1), st.floats(-10, 10)))
def test_no_list_is_better(problem):
    attraction, weight, max_items = problem
    value, items = best_perm(*problem)
    assert 1 <= len(set(items)) == len(items) <= max_items
    assert value == pytest.approx(naive.brute_force(*problem), abs=1e-12)
    assert value == pytest.approx(naive.list_value(attraction, weight, items), abs=1e-12)


@pytest.mark.parametrize("n_items", range(1, 8))
def test_ties_go_by_the_rule(n_items):
    """Quarters and small whole numbers tie often, and leave nothing to rounding."""
    rng = np.random.default_rng(n_items)
    for _ in range(300):
        problem = rng.integers(0, 5, n_items) / 4, rng.integers(-2, 4, n_items + 1) * 1.0, rng.integers(n_items) + 1
        value, items = best_perm(*problem)
        assert items == naive.best_perm(*problem)
        assert value == naive.list_value(*problem[:2], items)


@pytest.mark.parametrize(
    ("attraction", "weight", "items"),
    [
        pytest.param([0.3] * 4, [0.7] * 4 + [0.1], (0, 1), id="equal items go by index"),
        pytest.param([0.2, 0.6, 0.9], [1, 1, 1, 0], (1, 2), id="equal weights go by index, not attraction"),
        pytest.param([0.1, 1, 0.9, 0.2], [2, 3, 1, 1.5, 0], (1, 2), id="the best tail behind a sure click"),
        pytest.param([0, 0.5], [2, 1, 0], (0, 1), id="taking wins a tie with skipping"),
        pytest.param([0.5, 0.5, 0.5], [1, 3, 0, 1], (1,), id="only items above no click"),
        pytest.param([0.9, 0.1, 0.1], [-1, -2, -2, 0], (1,), id="the least loss, by lowest index"),
    ],
)
def test_worked_examples(attraction, weight, items):
    assert best_perm(attraction, weight, 2)[1] == items


LONG_ROWS = {
    "random": lambda rng, n: (rng.random(n), rng.normal(size=n + 1)),
    "ties": lambda rng, n: (rng.integers(0, 3, n) / 2, rng.integers(0, 4, n + 1) * 1.0),
    "nothing above no click": lambda rng, n: (rng.random(n), np.append(rng.random(n), 1)),
    "heavier is fainter": lambda rng, n: (np.sort(rng.random(n))[::-1] / 8, np.append(np.sort(rng.random(n)), 0)),
    "ascending with ties": lambda rng, n: (np.full(n, 0.25), np.append(np.sort(rng.integers(1, 9, n)), 0.0)),
}


@pytest.mark.parametrize("kind", LONG_ROWS)
@pytest.mark.parametrize(("n_items", "lengths"), [(30, range(1, 31, 3)), (64, [3, 5]), (65, [1, 4, 65]), (200, [2, 7])])
def test_long_rows(kind, n_items, lengths):
    rng = np.random.default_rng(n_items)
    for max_items in lengths:
        attraction, weight = LONG_ROWS[kind](rng, n_items)
        value, items = best_perm(attraction, weight, max_items)
        assert items == naive.best_perm(attraction, weight, max_items)
        assert value == pytest.approx(naive.list_value(attraction, weight, items), abs=1e-12)


@pytest.mark.parametrize("n_items", [5, 70])
@pytest.mark.parametrize("shapes", [[(4, 3)] * 3, [(), (4, 3), ()], [(4, 1), (3,), (2, 1, 1)]], ids=str)
def test_a_batch_is_its_rows_one_by_one(shapes, n_items):
    rng = np.random.default_rng(0)
    attraction, weight = (rng.integers(0, 5, (*shape, n_items)) / 4 for shape in shapes[:2])
    no_click, batch = rng.random(shapes[2]), np.broadcast_shapes(*shapes)
    values, lists = fc.best_perm(attraction, weight, no_click, 3)
    assert (values.shape, lists.shape) == (batch, (*batch, 3))
    attraction, weight = (np.broadcast_to(rows, (*batch, n_items)) for rows in (attraction, weight))
    for at in np.ndindex(batch):
        value, items = fc.best_perm(attraction[at], weight[at], np.broadcast_to(no_click, batch)[at], 3)
        assert (value, items.tolist()) == (values[at], lists[at].tolist())


def test_a_list_too_long_to_interrupt_is_refused():
    with pytest.raises(ValueError, match="max_items=40,000 of 40,000 items is too many"):
        fc.best_perm(np.zeros(40_000), np.zeros(40_000), 0, 40_000)


def test_an_empty_batch():
    values, lists = fc.best_perm(np.zeros((0, 4)), np.zeros((0, 4)), 0, 2)
    assert (values.shape, lists.shape) == ((0,), (0, 2))


def test_a_batch_too_large_for_one_call_of_the_kernel():
    attraction, weight = np.random.default_rng(0).random((2, 7, 20))
    values, lists = fc.best_perm(attraction, weight, np.full((2000, 1), 0.5), 20)
    few_values, few_lists = fc.best_perm(attraction, weight, 0.5, 20)
    assert (values == few_values).all() and (lists == few_lists).all()
