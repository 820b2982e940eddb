"""Greedy insertion against trying each insertion in turn."""

import numpy as np
import pytest

from fastcasc.compiler.decorators import entry
from fastcasc.compiler.lanes import lane_array
from fastcasc.kernels.greedy_insertion import insert_greedily, new_insertion


@entry
def _insert(problem, attraction, weight, no_click, n_items, out):
    return insert_greedily(problem, attraction, weight, no_click, n_items, out)


def worth(problem, attraction, weight, no_click, items):
    value, reach = no_click, 1.0
    for place, item in enumerate(items):
        click = problem.attention[place] * attraction[item]
        stop = click * min(problem.satisfaction[place] * problem.item_satisfaction[item], 1)
        value += reach * (click * problem.reward[item] + stop * (weight[item] - problem.reward[item] - no_click))
        reach *= problem.persistence[0] * (1 - stop)
    return value


@pytest.mark.parametrize("seed", range(4))
def test_each_insertion_is_the_one_that_adds_most(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        n_items, max_items = int(rng.choice([1, 3, 8, 19])), rng.integers(1, 6)
        problem = new_insertion(rng.uniform(0.1, 1, max_items), n_items + 1)
        attraction, weight = lane_array(2, n_items + 1)
        for row in attraction, problem.reward, problem.persistence:
            row[:] = rng.random(len(row))
        for row in weight, problem.satisfaction, problem.item_satisfaction:
            row[:] = rng.uniform(0, 1.5, len(row))
        given = problem, attraction, weight, rng.uniform(0, 3)

        items, value = [], -np.inf
        while len(items) < min(max_items, n_items):
            others = sorted(set(range(n_items)) - set(items))
            longer = [[*items[:place], item, *items[place:]] for place in range(len(items) + 1) for item in others]
            best = max(longer, key=lambda shown: worth(*given, shown))
            if worth(*given, best) <= value:
                break
            items, value = best, worth(*given, best)
        assert _insert(*given, n_items, out := np.zeros(max_items, np.int64)) == pytest.approx(value)
        assert out.tolist() == items + [-1] * (max_items - len(items))
