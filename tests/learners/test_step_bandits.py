"""The indices of the Thompson and linear bandits against slow twins, and their draws against exact distributions."""

import dataclasses

import models
import naive_step_learners as twins
import numpy as np
import pytest
from frequencies import assert_drawn_from, assert_fit
from scipy import stats
from support import shared

import fastcasc as fc
from fastcasc.compiler.decorators import entry
from fastcasc.compiler.lanes import load, store
from fastcasc.kernels.sampling import generator, normal
from fastcasc.learners.cascade_beta_ts import draw_index
from fastcasc.learners.cascade_lin_ts import draw_theta

MDP = models.with_features(fc.instances.random(3, 19, 2, 3, 2), size=4)
each_order = pytest.mark.parametrize("order", ["decreasing", "increasing"])


def experienced(learner, mdp=MDP, episodes=30):
    agent = fc.Agent(learner, mdp.task)
    list(models.play_steps(agent, mdp, episodes))
    return agent


def follow(agent, index_of, order):
    twin = twins.Counting(agent.learner, MDP.task)
    for _, state, items, outcome in models.play_steps(agent, MDP, 200):
        index = index_of(twin.examined[state], twin.moves[state].sum(axis=1)[:-1], twin.moves[state].sum() + 1)
        assert items.tolist() == twins.highest(index * MDP.reward[state], MDP.max_items, order).tolist()
        twin.observe(outcome)


@entry
def next_normal(rng):
    return normal(rng)


@each_order
def test_ts_cascade(order):
    rng = generator(0, stream=1)

    def index_of(n, clicks, t):
        mean, level = clicks / np.maximum(n, 1), np.log(t + 1) / (n + 1)
        return mean + next_normal(rng) * np.maximum(np.sqrt(mean * (1 - mean) * level), level)

    follow(fc.Agent(fc.TSCascade(order), MDP.task), index_of, order)


@each_order
@pytest.mark.parametrize(("sigma", "width"), [(1.0, 1.0), (0.2, 0.3)])
def test_lin_ucb(sigma, width, order):
    def index_of(n, clicks, t):
        theta, inverse = twins.regression(x := MDP.item_features, n, clicks, sigma)
        return np.minimum(x @ theta + width * np.sqrt((x @ inverse * x).sum(axis=1)), 1)

    follow(fc.Agent(fc.CascadeLinUCB(sigma, width, order), MDP.task), index_of, order)


@each_order
def test_lin_ts(order):
    rng = generator(0, stream=1)

    def index_of(n, clicks, t):
        theta, inverse = twins.regression(MDP.item_features, n, clicks, 0.5)
        factor = np.linalg.cholesky(np.linalg.inv(inverse))
        return MDP.item_features @ (theta + np.linalg.solve(factor.T, [next_normal(rng) for _ in theta]))

    follow(fc.Agent(fc.CascadeLinTS(0.5, order), MDP.task), index_of, order)


@entry
def thetas(regression, rng, out):
    for row in range(len(out)):
        theta = draw_theta(regression, 0, rng)
        for column in range(len(theta)):
            out[row, column] = theta[column]


def test_lin_ts_draws_from_the_posterior():
    agent, draws = experienced(fc.CascadeLinTS(0.5)), np.empty((20_000, 4))
    memory = agent.learner.start(MDP.task, 1)
    for name, array in models.stored_arrays(agent).items():
        getattr(memory.regression, name)[:] = array
    theta, inverse = twins.regression(MDP.item_features, agent.counts.examined[0], agent.counts.clicks[0, :-1], 0.5)
    thetas(memory.regression, generator(5), draws)
    for x in MDP.item_features[:6]:
        assert_drawn_from(draws @ x, stats.norm(x @ theta, np.sqrt(x @ inverse @ x)))


@entry
def betas(counts, rng, out):
    for row in range(len(out)):
        for first in range(0, out.shape[1], 8):
            store(out[row], first, draw_index(load(counts[0], first), load(counts[1], first), rng))


def test_beta_ts_draws_from_the_posterior():
    counts, draws = np.zeros((2, 16)), np.empty((20_000, 16))
    counts[:, :4] = [40, 0, 7, 1], [13, 0, 0, 1]  # the second eight items are never examined
    betas(counts, generator(5), draws)
    for item in (0, 1, 2, 3, 9):
        examined, clicks = counts[:, item]
        assert_drawn_from(draws[:, item], stats.beta(1 + clicks, 1 + examined - clicks))


def test_beta_ts_shows_an_item_as_often_as_it_may_be_the_best():
    mdp = fc.instances.bandit([0.3, 0.4, 0.5], 1)
    agent = experienced(fc.CascadeBetaTS(), mdp, 20)
    clicks, grid = agent.counts.clicks[0, :-1], np.linspace(0, 1, 20_001)[:, None]
    posterior = stats.beta(1 + clicks, 1 + agent.counts.examined[0] - clicks)
    below = posterior.cdf(grid)
    chances = [np.trapezoid(posterior.pdf(grid)[:, a] * np.delete(below, a, 1).prod(1), grid[:, 0]) for a in range(3)]
    assert_fit(np.bincount([agent.choose(0, 0)[0] for _ in range(5000)], minlength=3), chances)


@pytest.mark.parametrize("kind", [fc.CascadeLinUCB, fc.CascadeLinTS])
def test_a_linear_learner_asks_for_features(kind):
    bare = dataclasses.replace(MDP, item_features=None)
    for call in (lambda: fc.simulate(bare, kind(), 10), lambda: fc.Agent(kind(), bare.task)):
        with pytest.raises(ValueError, match=f"{kind.__name__} needs features.*item_features.*n_features"):
            call()
    with pytest.raises(ValueError, match="sigma must lie in"):
        kind(sigma=0)
    with pytest.raises(ValueError, match="order must be"):
        kind(order="up")


def test_the_check_values_on_movielens():
    """Another implementation gave 555 and 1,810, in one run each."""
    ratings = shared("ml-latest-small/ratings.csv")
    mdp = fc.instances.from_ratings(ratings, n_states=100, n_items=1000, subset="random", n_features=10)
    for learner, regret in ((fc.CascadeLinUCB(), 555), (fc.CascadeLinTS(), 1810)):
        run = fc.simulate(mdp, learner, 20_000, 2, shuffle_items=True)
        assert run.regret[:, -1].mean() == pytest.approx(regret, rel=0.15)
