"""The bandits that compute few indices, or make few draws, against twins that go through all items."""

import dataclasses
import pickle

import models
import numpy as np
import pytest
from frequencies import assert_drawn_from, assert_fit
from naive_step_learners import Counting
from scipy import special, stats

import fastcasc as fc
from fastcasc.compiler.decorators import entry
from fastcasc.kernels.sampling import generator, normal
from fastcasc.learners.shortcuts.high_draws import candidate_chance, candidate_draw


def catalogue(n_items, rewards, user=None):
    """Many items have equal counts for long."""
    rng, plain = np.random.default_rng(0), fc.instances.random(2, n_items, 2, 3, 2)
    attraction = rng.choice([0, 0.05, 0.6], (2, n_items), p=[0.6, 0.3, 0.1])
    reward = rng.choice(rewards, (2, n_items)) if rewards else plain.reward
    return fc.CascadingMDP(attraction, reward, plain.transition, 2, 3).with_click_model(user or fc.ClickModel())


each_reward = pytest.mark.parametrize("rewards", [[1.0], [0, 0.5, 1.0], None], ids=["equal", "three", "all differ"])


def assert_highest(items, scores):
    """Exact ties go to the lower item. Scores that differ by rounding may go either way."""
    best = np.argsort(-scores, kind="stable")[: len(items)]
    assert len(set(items)) == len(items)
    np.testing.assert_allclose(scores[items], scores[best], rtol=1e-9, atol=1e-12)
    assert ((scores[items] != scores[best]) | (items == best)).all()


def ucb1(n, clicks, visits):
    return clicks / n + np.sqrt(1.5 * np.log(max(visits, 1)) / n)


def klucb(n, clicks, visits):
    level = max(np.log(visits + 1) + 3 * np.log(np.log(visits + 1)), 0) if visits else 0
    mean = low = clicks / n
    high = np.ones_like(low)
    for _ in range(50):
        middle = (low + high) / 2
        is_inside = n * (special.rel_entr(mean, middle) + special.rel_entr(1 - mean, 1 - middle)) <= level
        low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
    return np.where(mean == 1, 1, low)


@each_reward
@pytest.mark.parametrize(("learner", "index_of"), [(fc.CascadeUCB1(), ucb1), (fc.CascadeKLUCB(), klucb)])
def test_upper_confidence_bandits(learner, index_of, rewards):
    mdp = catalogue(70, rewards)
    twin = Counting(learner, mdp.task)
    for _, state, items, outcome in models.play_steps(fc.Agent(learner, mdp.task), mdp, 400):
        n, clicks = twin.examined[state], twin.moves[state].sum(axis=1)[:-1]
        index = index_of(np.maximum(n, 1), clicks, twin.moves[state].sum())
        assert_highest(items, np.where(n > 0, index * mdp.reward[state], np.inf))
        twin.observe(outcome)


@each_reward
@pytest.mark.parametrize("attention", [[1, 0.5, 0.25], [1, 0.5, 0]])
def test_position_ucb(attention, rewards):
    mdp = catalogue(70, rewards, fc.ClickModel(attention, 0.2))
    shown, noticed, clicks = np.zeros((3, 2, 70))
    for _, state, items, outcome in models.play_steps(fc.Agent(fc.PositionUCB(), mdp.task), mdp, 500):
        bound = clicks[state] + np.sqrt(shown[state] * (1.01 * np.log(shown[state].sum() / 3 + 1) / 2))
        scores = bound / np.maximum(noticed[state], 1e-9) * mdp.reward[state]
        assert_highest(items, np.where(noticed[state] > 0, scores, np.inf))
        shown[state, items] += 1
        noticed[state, items] += attention
        clicks[state, items] += outcome["clicked"]


@entry
def next_normal(rng):
    return normal(rng)


@dataclasses.dataclass(frozen=True)
class Inattentive(fc.TSCascade):
    """A user's own `observe`, which does not call the built-in one."""

    observe = staticmethod(fc.StepLearner.observe)


@each_reward
@pytest.mark.parametrize("learner", [fc.TSCascade(), Inattentive()], ids=repr)
def test_ts_cascade(learner, rewards):
    mdp = catalogue(70, rewards)
    twin, rng = Counting(learner, mdp.task), generator(0, stream=1)
    for _, state, items, outcome in models.play_steps(fc.Agent(learner, mdp.task), mdp, 500):
        n, clicks = twin.examined[state], twin.moves[state].sum(axis=1)[:-1]
        mean, level = clicks / np.maximum(n, 1), np.log(twin.moves[state].sum() + 2) / (n + 1)
        index = mean + next_normal(rng) * np.maximum(np.sqrt(mean * (1 - mean) * level), level)
        assert_highest(items, index * mdp.reward[state])
        twin.observe(outcome)


@each_reward
@pytest.mark.parametrize(("n_items", "episodes"), [(150, 20), (150, 600), (1500, 2500)])
def test_beta_ts_fills_a_place_as_often_as_all_draws_would(n_items, episodes, rewards):
    mdp = catalogue(n_items, rewards)
    agent = fc.Agent(fc.CascadeBetaTS(), mdp.task)
    list(models.play_steps(agent, mdp, episodes))
    lists = agent.choose(0, np.zeros(30_000, int))
    assert (np.diff(np.sort(lists)) > 0).all()

    clicks = agent.counts.clicks[0, :-1]
    pays = mdp.reward[0] > 0
    reward, posterior = mdp.reward[0, pays], (1 + clicks[pays], 1 + (agent.counts.examined[0] - clicks)[pays])
    edges = np.unique(np.r_[np.linspace(0, 0.9, 300), 1 - np.geomspace(0.1, 1e-7, 700), 1, np.sort(reward)[-200:]])
    below = special.betainc(*posterior, np.minimum(edges[:, None] / reward, 1))
    middle = np.maximum((below[1:] + below[:-1]) / 2, 1e-30)
    others_below = np.exp(np.log(middle).sum(axis=1, keepdims=True)) / middle
    odds = (1 - middle) / middle
    for place, chance in enumerate([others_below, others_below * (odds.sum(axis=1, keepdims=True) - odds)]):
        chances = (np.diff(below, axis=0) * chance).sum(axis=0)
        assert chances.sum() == pytest.approx(1, abs=0.01)
        assert_fit(np.bincount(lists[:, place], minlength=n_items)[pays], chances / chances.sum())


@entry
def _candidates(clicks, skips, least, rng, out):
    chance = candidate_chance(clicks, skips, least)
    for at in range(len(out)):
        out[at] = candidate_draw(clicks, skips, least, chance == 1, rng)
    return chance


@pytest.mark.parametrize(
    ("clicks", "skips", "least"), [(0, 6, 0.4), (3, 0, 0.9), (2, 9, 0.5), (40, 60, 0.5), (5, 5, 0.3), (1, 1, 0.99)]
)
def test_a_candidate_passes_with_the_tail_of_its_posterior(clicks, skips, least):
    draws = np.empty(40_000)
    chance = _candidates(float(clicks), float(skips), least, generator(1), draws)
    posterior = stats.beta(1 + clicks, 1 + skips)
    passed = draws[draws > least]
    share = min(posterior.sf(least) / chance, 1)
    assert len(passed) == pytest.approx(len(draws) * share, abs=1 + 4 * np.sqrt(len(draws) * share * (1 - share)))
    assert_drawn_from(posterior.sf(passed) / posterior.sf(least), stats.uniform())


@pytest.mark.parametrize("kind", [fc.CascadeUCB1, fc.CascadeKLUCB, fc.PositionUCB, fc.TSCascade, fc.CascadeBetaTS])
def test_a_pickle_goes_on_to_the_same_lists(kind):
    mdp = catalogue(700, [0.5, 1.0])
    agent = fc.Agent(kind(), mdp.task)
    list(models.play_steps(agent, mdp, 1200))
    clone = pickle.loads(pickle.dumps(agent))
    ours, theirs = ([items.tolist() for _, _, items, _ in models.play_steps(one, mdp, 200)] for one in (agent, clone))
    assert ours == theirs
