"""Instances that need no data."""

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.mdp import CascadingMDP, require_instance_fits


def layered(horizon: int = 5, n_items: int = 8, max_items: int = 3) -> CascadingMDP:
    """The paper's synthetic instance: a start, then a good (odd) and a bad (even) state in each layer.

    Every item attracts with 1/2, and a click pays 1 in a good state. The last `max_items` items lead to
    the next good state with probability 0.9; the others, and no click, with 0.1. The last layer loops.
    """
    n_states, n_items = 2 * checks.whole("horizon", horizon) - 1, checks.whole("n_items", n_items)
    require_instance_fits(n_states, n_items)
    reward = np.zeros((n_states, n_items))
    reward[1::2] = 1
    to_good = np.full(n_items + 1, 0.1)
    to_good[n_items - checks.whole("max_items", max_items, 1, n_items) : n_items] = 0.9
    transition = np.zeros((n_states, n_items + 1, n_states))
    for state in range(n_states):
        good = 2 * ((state + 1) // 2) + 1
        if good < n_states:
            transition[state, :, good], transition[state, :, good + 1] = to_good, 1 - to_good
        else:
            transition[state, :, state] = 1
    return CascadingMDP(np.full(reward.shape, 0.5), reward, transition, horizon, max_items)


def bandit(attraction: ArrayLike, max_items: int = 2) -> CascadingMDP:
    """The cascading bandit: one state, one step, and every click pays 1."""
    row = checks.unit_interval("attraction", attraction, ("items",))
    return CascadingMDP(row[None], np.ones((1, len(row))), np.ones((1, len(row) + 1, 1)), 1, max_items)


def random(
    n_states: int = 50, n_items: int = 100, horizon: int = 5, max_items: int = 4, successors: int = 5, seed: int = 0
) -> CascadingMDP:
    """Uniform attractions and rewards; each row is a flat Dirichlet over `successors` random states (at most S)."""
    n_states, n_items = checks.whole("n_states", n_states), checks.whole("n_items", n_items)
    successors = min(checks.whole("successors", successors), n_states)
    require_instance_fits(n_states, n_items)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    attraction, reward = rng.random((2, n_states, n_items))
    transition = np.zeros((n_states, n_items + 1, n_states))
    for rows in transition:
        targets = rng.random(rows.shape).argsort(axis=1, kind="stable")[:, :successors]
        # The gaps between sorted uniforms are a flat Dirichlet draw.
        cuts = np.sort(rng.random((n_items + 1, successors - 1)), axis=1)
        np.put_along_axis(rows, targets, np.diff(cuts, axis=1, prepend=0.0, append=1.0), axis=1)
    return CascadingMDP(attraction, reward, transition, horizon, max_items)
