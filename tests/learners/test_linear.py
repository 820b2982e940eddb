"""The linear learners are right, or refuse, however large their features and however small sigma."""

import models
import numpy as np
import pytest

import fastcasc as fc

ITEMS = np.arange(30)
FEATURES = np.c_[1 + np.sin(ITEMS), 1 + np.cos(2 * ITEMS), np.ones(30)]
TURNED = FEATURES @ np.linalg.qr(np.random.default_rng(0).normal(size=(6, 3)))[0].T  # no index changes


def model(features):
    return fc.instances.bandit(FEATURES @ [0.1, 0.05, 0.02], 2, features)


def regret(learner, features):
    return fc.simulate(model(features), learner, 5000, seeds=4, shuffle_items=True).regret[:, -1].mean()


@pytest.mark.parametrize("kind", [fc.CascadeLinUCB, fc.CascadeLinTS])
@pytest.mark.parametrize(
    ("features", "sigma"),
    [(1e12 * TURNED, 1), (1e50 * FEATURES / 3, 1), (TURNED, 1e-9), (FEATURES, 1e-8), (1e12 * FEATURES + 1e24, 1e6)],
)
def test_what_rounding_would_spoil_is_refused(kind, features, sigma):
    for call in (lambda: regret(kind(sigma), features), lambda: fc.Agent(kind(sigma), model(features).task)):
        with pytest.raises(ValueError, match=f"{kind.__name__} would lose.*item_features.*sigma"):
            call()


@pytest.mark.parametrize(("scale", "sigma"), [(1, 1), (1e7, 1), (1, 1e-6), (1e11, 1e5)])
def test_what_is_admitted_does_not_depend_on_the_axes(scale, sigma):
    learner = fc.CascadeLinUCB(sigma)
    assert regret(learner, scale * TURNED) == pytest.approx(regret(learner, scale * FEATURES), rel=0.01)


def test_a_large_column_and_long_runs_on_ordinary_features_are_admitted():
    budgets, groups = np.c_[1e9 * FEATURES[:, 0], FEATURES[:, 1:]], np.c_[np.eye(3)[ITEMS % 3], np.ones(30)]
    for features, episodes in ((budgets, 10**7), (FEATURES, 10**10), (groups, 10**9), (0 * FEATURES, 1)):
        assert fc.CascadeLinUCB(0.1).start(model(features).task, episodes).regression.sigma == 0.1


@pytest.mark.parametrize("episodes", [0, 1, 30])
def test_counts_give_the_regression_that_their_steps_did(episodes):
    mdp, learner = models.with_features(fc.instances.random(5, 19, 2, 3, 2), size=4), fc.CascadeLinUCB(0.5)
    taught = fc.Agent(learner, mdp.task)
    list(models.play_steps(taught, mdp, episodes))
    warm = fc.Agent(learner, mdp.task, counts=taught.counts)
    for step, state, items, outcome in models.play_steps(taught, mdp, 100, seed=1):
        assert warm.choose(step, state).tolist() == items.tolist()
        warm.observe(outcome)
