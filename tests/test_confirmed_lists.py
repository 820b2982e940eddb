"""A list is confirmed only if a fresh search would build it."""

import naive
import numba
import numpy as np
import pytest

from fastcasc.kernels.best_lists import build_list, workspace
from fastcasc.learners.shortcuts.confirmed_lists import still_best


@numba.njit
def build_then_confirm(before, after, work, items):
    work.attraction[: work.n_items], work.weight[: work.n_items] = before[0], before[1]
    build_list(work.attraction, work.weight, 0.0, work, work.chosen, items)
    work.attraction[: work.n_items], work.weight[: work.n_items] = after[0], after[1]
    return still_best(work.attraction, work.weight, 0.0, work.residual, work.chosen, items)


@pytest.mark.parametrize(("n_items", "max_items"), [(2, 1), (4, 2), (4, 4), (8, 3), (19, 4)])
@pytest.mark.parametrize("levels", [2, 4, 256])
def test_a_confirmed_list_is_the_best_by_the_tie_rule(n_items, max_items, levels):
    rng, work, items = np.random.default_rng(levels), workspace(n_items, max_items), np.zeros(max_items, int)
    verdicts = []
    for _ in range(400):
        before, other = rng.integers(0, levels + 1, (2, 2, n_items)) / levels
        after = np.where(rng.random(before.shape) < 1 / n_items, other, before)
        verdicts.append(build_then_confirm(before, after, work, items))
        if verdicts[-1]:
            assert naive.shown(items) == naive.best_perm(after[0], [*after[1], 0], max_items)
    assert any(verdicts) and not all(verdicts)
