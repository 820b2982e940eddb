"""Sampled episodes against exact probabilities."""

import models
import naive
import numpy as np
import pytest
from frequencies import assert_fit

import fastcasc as fc

MODELS = {
    "sparse": models.awkward(6, 5, 3, 3, successors=2),
    "dense": models.awkward(20, 2, 2, 2, successors=20),
    "layered": fc.instances.layered(3, 4, 4),
    "bandit": fc.instances.bandit([0.1, 0, 0.5, 0.9], 4),
}


def played(mdp, episodes):
    policy = models.random_policy(mdp, np.random.default_rng(0))
    return policy, fc.rollout(mdp, policy, episodes, seed=1)


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
def test_states_clicks_and_moves_fit_their_chances(mdp):
    policy, steps = played(mdp, 200_000)
    for step, chances in zip(steps.T, naive.outcome_chances(mdp, policy), strict=True):
        observed = np.zeros(chances.shape, int)
        np.add.at(observed, (step["state"], step["item"], step["next_state"]), 1)
        assert_fit(observed, chances)


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
def test_the_fields_of_a_step_agree(mdp):
    policy, steps = played(mdp, 200)
    assert steps.shape == (200, mdp.horizon)
    assert (steps["state"][:, 1:] == steps["next_state"][:, :-1]).all()
    assert (steps["items"] == policy[np.arange(mdp.horizon), steps["state"]]).all()
    for state, items, position, item, reward, _ in steps.ravel().tolist():
        assert (position, reward) == ((-1, 0) if item == -1 else (list(items).index(item), mdp.reward[state, item]))


def test_a_fixed_start():
    mdp = MODELS["sparse"]
    _, steps = played(fc.CascadingMDP(mdp.attraction, mdp.reward, mdp.transition, start=4), 100)
    assert (steps["state"][:, 0] == 4).all()


@pytest.mark.parametrize("total", [1 - 9e-6, 1 + 9e-6])
def test_rows_that_miss_1_by_rounding_lead_to_no_impossible_state(total):
    row = np.float32([0, 0.7, 0, 1e-4, 0.2999, 0]) * np.float32(total)
    mdp = fc.CascadingMDP(np.full((6, 1), 0.5), np.ones((6, 1)), np.tile(row, (6, 2, 1)), 2, 1, start=row)
    _, steps = played(mdp, 600_000)  # also more than one call of the kernel fills
    for states in (steps["state"][:, 0], steps["next_state"].ravel()):
        assert_fit(np.bincount(states, minlength=6), row / row.sum(dtype=float))


def test_a_seed_fixes_the_episodes_however_many_follow():
    mdp = MODELS["sparse"]
    policy, steps = played(mdp, 100)
    assert (fc.rollout(mdp, policy, 10, seed=1) == steps[:10]).all()
    assert (fc.rollout(mdp, policy, 10, seed=2) != steps[:10]).any()
    assert fc.rollout(mdp, policy, 0).shape == (0, mdp.horizon)
