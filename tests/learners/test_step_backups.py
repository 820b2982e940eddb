"""GreedyVI's backups against its twin's, and its shortcuts against doing without."""

import copy

import models
import naive
import naive_step_learners as twins
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.compiler.decorators import entry
from fastcasc.compiler.lanes import lane_array
from fastcasc.kernels.best_lists import build_list, finish_list, workspace
from fastcasc.learners.shortcuts.item_rows import MANY_ITEMS
from fastcasc.learners.shortcuts.pruned_lists import BLOCK, Problem, build_pruned_list, new_search

MODELS = {
    "layered": fc.instances.layered(3, 4, 2),
    "awkward": models.awkward(n_items=11, max_items=3),
    "no click is best": models.shy(),
    "uniform shares": models.spread(),
    "bandit": fc.instances.bandit(np.linspace(0, 0.5, 8), 8),
}
each_model = pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)


def follow(agent, twin, mdp):
    for step, state, items, outcome in models.play_steps(agent, mdp, 450 // mdp.horizon):
        attraction, weight = twin.back_up(step, state, naive.shown(items))
        best = twins.best_value(attraction, weight, mdp.max_items)
        assert naive.list_value(attraction, weight, naive.shown(items)) == pytest.approx(best, abs=1e-7)
        yield models.stored_arrays(agent)["values"]
        twin.observe(outcome)


@each_model
@pytest.mark.parametrize("scale", [0.002, 0.05])
def test_greedy_vi(mdp, scale):
    learner = fc.GreedyVI(bonus_scale=scale)
    twin = twins.GreedyVI(learner, mdp.task, 1000)
    for values in follow(fc.Agent(learner, mdp.task, 1000), twin, mdp):
        assert np.allclose(mdp.horizon - values[..., 0], twin.upper[:-1], atol=1e-7, rtol=0)
        assert np.allclose(values[..., 1], twin.lower[:-1], atol=1e-7, rtol=0)
    assert scale > 0.002 or twin.upper[:-1].min() < mdp.horizon


def catalogue(n_items, horizon):
    """Many users, of whom the first comes most often, with two kinds of rewards."""
    rng, plain = np.random.default_rng(1), fc.instances.random(60, n_items, horizon, 3, 2)
    rows = plain.sparse_transition.tolil() * 0.5
    rows[:, [0]] = rows[:, [0]].toarray() + 0.5
    attraction = rng.choice([0, 0.5, 1], plain.attraction.shape, p=[0.8, 0.19, 0.01])
    reward = np.where(np.arange(60)[:, None] < 40, 1, plain.reward[0].round(1))
    return fc.CascadingMDP(attraction, reward, rows.tocsr(), horizon, 3)


@pytest.mark.parametrize(("n_items", "horizon"), [(70, 3), (MANY_ITEMS + 5, 3), (MANY_ITEMS, 34)])
def test_kept_rows_are_the_rows_computed_afresh(n_items, horizon):
    learner = fc.GreedyVI(bonus_scale=0.001)
    mdp = catalogue(n_items, horizon)
    agent = fc.Agent(learner, mdp.task)
    for at, (step, state, items, _) in enumerate(models.play_steps(agent, mdp, 6000 // horizon)):
        if at % 13 == 0:  # a copy holds only what was seen, and so computes every row
            assert copy.copy(agent).choose(step, state).tolist() == items.tolist()


@entry
def faster_lists(problem, work, search, lists):
    attraction, weight, no_click = problem.attraction, problem.weight, problem.no_click
    build_list(attraction, weight, no_click, work, lists[0])
    build_pruned_list(problem, search, lists[1])
    for row in range(2):
        finish_list(attraction, attraction, weight, no_click, work.n_items, lists[row])


def test_the_faster_searches_find_the_list_of_best_perm_whatever_the_ties():
    rng, near = np.random.default_rng(0), np.nextafter(0.3, 1)
    for _ in range(4000):
        n_items = rng.choice([3, 31, 32, 100, 700])
        max_items, size = rng.integers(1, min(n_items, 30 if rng.random() < 0.1 else 6) + 1), n_items // BLOCK + 1
        attraction, weight = lane_array(size * BLOCK), lane_array(size * BLOCK, fill=-np.inf)
        for row, odd in ((attraction, [0, 1, 1 - 2.0**-53, 1e-300, 0.25]), (weight, [0, -1, 1, 2, 4])):
            values = rng.choice([*odd, 0.5, 0.3, near, *rng.random(2)], rng.integers(1, 5))
            mixed = rng.choice(values, n_items, p=rng.dirichlet(np.full(len(values), 0.5)))
            row[:n_items] = np.where(rng.random(n_items) < rng.choice([0, 0, 0.05, 1]), rng.random(n_items), mixed)
        ceilings, given = lane_array(2, size), attraction.copy()
        ceilings[:, :size] = [row.reshape(size, -1).max(axis=1) for row in (attraction, weight)]
        no_click, lists = float(rng.choice([0, 0.3, 1])), np.zeros((2, max_items), np.int64)
        work = workspace(size * BLOCK, max_items)._replace(n_items=int(n_items))
        search = new_search(fc.Task(np.zeros((1, n_items)), 1, max_items))
        faster_lists(Problem(attraction, weight, *ceilings, no_click), work, search, lists)
        assert (lists == fc.best_perm(given[:n_items], weight[:n_items], no_click, max_items)[1]).all()
        assert (attraction == given).all()


@pytest.mark.parametrize("scale", [1.0, 0.01])
def test_greedy_vi_has_the_regret_of_cascading_vi(scale):
    plain = fc.instances.layered()
    rewards = np.maximum(plain.reward, 1e-9)  # or else GreedyVI alone would be told which state is final
    mdp = fc.CascadingMDP(plain.attraction, rewards, plain.transition, plain.horizon, plain.max_items)
    learners = (fc.GreedyVI(bonus_scale=scale), fc.CascadingVI(bonus_scale=scale))
    ours, theirs = (fc.simulate(mdp, one, 5000, 12, shuffle_items=True).regret[:, -1].mean() for one in learners)
    assert ours == pytest.approx(theirs, rel=0.1)


@pytest.mark.parametrize("learner", [fc.GreedyVI(bonus_scale=0.001), fc.PooledVI()], ids=repr)
def test_a_plan_from_logged_steps_looks_ahead(learner):
    mdp, rng = fc.instances.layered(3, 4, 2), np.random.default_rng(0)
    agent = fc.Agent(learner, mdp.task)
    for seed in range(30):
        agent.observe(fc.rollout(mdp, models.random_policy(mdp, rng), 300, seed))
    assert fc.evaluate(mdp, agent.plan().policy)[0, 0] == pytest.approx(fc.solve(mdp).values[0, 0])
