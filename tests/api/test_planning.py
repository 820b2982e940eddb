"""`solve` and `evaluate` against brute force."""

import models
import naive
import numpy as np
import pytest

import fastcasc as fc


def small_model(seed):
    """Every other one is in halves, and so full of ties."""
    rng = np.random.default_rng(seed)
    n_states, n_items, horizon, successors = rng.integers(1, 5, 4)
    mdp = models.awkward(n_states, n_items, horizon, rng.integers(n_items) + 1, successors, seed)
    if seed % 2:
        return mdp
    attraction, reward = rng.integers(0, 3, (2, n_states, n_items)) / 2
    return fc.CascadingMDP(attraction, reward, rng.multinomial(2, mdp.transition) / 2, horizon, mdp.max_items)


@pytest.mark.parametrize("mdp", [*map(small_model, range(40)), models.shy(), models.three_states()])
def test_solve_and_evaluate_equal_brute_force(mdp):
    solution, policy = fc.solve(mdp), models.random_policy(mdp, np.random.default_rng(0))
    np.testing.assert_allclose(solution.values, naive.optimal_values(mdp), rtol=0, atol=1e-12)
    np.testing.assert_allclose(solution.values, naive.evaluate(mdp, solution.policy), rtol=0, atol=1e-12)
    np.testing.assert_allclose(fc.evaluate(mdp, policy), naive.evaluate(mdp, policy), rtol=0, atol=1e-12)


@pytest.mark.parametrize("mdp", [*map(small_model, range(0, 20, 2)), models.awkward(66, 70, 2, 3)])
def test_solve_picks_the_lists_of_algorithm_1(mdp):
    solution = fc.solve(mdp)
    for step, lists in enumerate(solution.policy):
        weights = naive.with_no_click(mdp.reward, 0) + mdp.transition @ solution.values[step + 1]
        for attraction, weight, items in zip(mdp.attraction, weights, lists, strict=True):
            assert naive.shown(items) == naive.best_perm(attraction, weight, mdp.max_items)


@pytest.mark.parametrize("n_items", [4, 8])
def test_the_layered_instance_is_solved_by_its_good_items(n_items):
    solution = fc.solve(fc.instances.layered(5, n_items, 3))
    assert solution.values[0, 0] == pytest.approx(2.8, abs=1e-12)
    assert solution.policy[0, 0].tolist() == [n_items - 3, n_items - 2, n_items - 1]


@pytest.mark.parametrize(("n_items", "value"), [(10, 2.999857313), (25, 2.999984769)])
def test_the_optimal_value_on_movielens(n_items, value):
    assert fc.solve(models.movielens(n_items)).values[0, 0] == pytest.approx(value, abs=1e-9)


def test_changing_a_solution_does_not_change_the_next():
    mdp = models.shy()
    first = fc.solve(mdp)
    first.values[:], first.policy[:] = 0, 0
    second = fc.solve(mdp)
    np.testing.assert_allclose([second.values, naive.evaluate(mdp, second.policy)], [naive.optimal_values(mdp)] * 2)
