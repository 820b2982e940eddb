"""A confirmed list is the list of a fresh search, whatever the ties."""

import naive
import numba
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.kernels.plan import new_plan
from fastcasc.learners.items import choose_list, new_items


@numba.njit
def choose(items, weight, plan, state):
    return choose_list(items, weight[state], plan, 0, state, True)


@pytest.mark.parametrize(("n_items", "max_items"), [(2, 1), (4, 2), (4, 4), (8, 3), (19, 4), (70, 3)])
@pytest.mark.parametrize("levels", [2, 4, 256])
def test_lists_follow_the_tie_rule_as_their_inputs_change(n_items, max_items, levels):
    rng, task = np.random.default_rng(levels), fc.Task(np.ones((13, n_items)), 1, max_items)
    items, plan = new_items(task), new_plan(task)
    attraction, weight = items.attraction.upper[:, :n_items], items.reward  # which has the padding that weights need
    for change in [1, *[1 / n_items] * 40]:
        for table in (attraction, weight[:, :n_items]):
            np.copyto(table, rng.integers(0, levels + 1, table.shape) / levels, where=rng.random(table.shape) < change)
        for state in rng.permutation(13)[: rng.integers(1, 14)]:
            value, row = choose(items, weight, plan, state), weight[state, : n_items + 1]
            assert naive.shown(plan.policy[0, state]) == naive.best_perm(attraction[state], row, max_items)
            assert value == fc.best_perm(attraction[state], row[:-1], 0.0, max_items)[0]
