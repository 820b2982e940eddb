"""Instances that need no data."""

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.fingerprints import DENSE_HASH_CELLS
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import CELLS_AT_ONCE, Rows, require_instance_fits, rows_from_entries


def layered(horizon: int = 5, n_items: int = 8, max_items: int = 3) -> CascadingMDP:
    """Build the paper's synthetic instance, in which a learner must find the few items that lead to good states.

    State 0 is the start. Each later step has a layer of two states, a good one (odd) and a bad one (even). Every item
    attracts with probability 1/2, and a click pays 1 in a good state and 0 elsewhere. A click on one of the last
    `max_items` items leads to the next good state with probability 0.9; any other click, or none, does so with 0.1.
    Otherwise the user goes to the next bad state. In the last layer the user stays.

    Parameters
    ----------
    horizon : int, default 5
        The number of steps in an episode, H. The model has 2H - 1 states.
    n_items : int, default 8
        The number of items.
    max_items : int, default 3
        The length of the longest list, and also the number of good items. At most `n_items`.

    Returns
    -------
    CascadingMDP
        The model, which starts in state 0.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.layered(horizon=3, n_items=4, max_items=2)
    >>> mdp.n_states
    5
    >>> mdp.transition[0, :, 1].tolist()  # from the start to the good state, after each item and after no click
    [0.1, 0.1, 0.9, 0.9, 0.1]
    """
    n_states = 2 * checks.whole("horizon", horizon) - 1
    n_items = checks.whole("n_items", n_items)
    require_instance_fits(n_states, n_items, 2)
    reward = np.zeros((n_states, n_items))
    reward[1::2] = 1
    to_good = np.full(n_items + 1, 0.1)
    to_good[n_items - checks.whole("max_items", max_items, 1, n_items) : n_items] = 0.9
    state, item, is_bad = np.indices((n_states, n_items + 1, 2)).reshape(3, -1)
    good = 2 * ((state + 1) // 2) + 1
    next_state = np.where(good < n_states, good + is_bad, state)
    chance = np.where(good < n_states, np.abs(is_bad - to_good[item]), 1.0 - is_bad)
    entries = (part[chance > 0] for part in (state * (n_items + 1) + item, next_state, chance))
    transition = rows_from_entries(n_states, n_items, *entries)
    return CascadingMDP(np.full(reward.shape, 0.5), reward, transition, horizon, max_items)


def bandit(attraction: ArrayLike, max_items: int = 2, item_features: ArrayLike | None = None) -> CascadingMDP:
    """The cascading bandit: one state, one step, and every click pays 1."""
    row = checks.unit_interval("attraction", attraction, ("items",))
    return CascadingMDP(row[None], 1, np.ones((1, len(row) + 1, 1)), 1, max_items, item_features=item_features)


def random(
    n_states: int = 50, n_items: int = 100, horizon: int = 5, max_items: int = 4, successors: int = 5, seed: int = 0
) -> CascadingMDP:
    """Draw a model with no structure, to test or time a learner at any size.

    Attractions and rewards are uniform between 0 and 1. In each state, a click on each item, and no click, has its own
    next states, drawn at random, whose probabilities are a flat Dirichlet draw.

    Parameters
    ----------
    n_states : int, default 50
        The number of states.
    n_items : int, default 100
        The number of items.
    horizon : int, default 5
        The number of steps in an episode.
    max_items : int, default 4
        The length of the longest list. At most `n_items`.
    successors : int, default 5
        The number of next states in each transition row. More than `n_states` counts as `n_states`.
    seed : int, default 0
        The seed of all draws. The same arguments give the same model.

    Returns
    -------
    CascadingMDP
        The model, which starts in state 0.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.random(n_states=6, n_items=4, max_items=2, successors=3)
    >>> mdp.attraction.shape
    (6, 4)
    >>> int((mdp.transition[0, 0] > 0).sum())
    3
    """
    n_states = checks.whole("n_states", n_states)
    n_items = checks.whole("n_items", n_items)
    successors = min(checks.whole("successors", successors), n_states)
    require_instance_fits(n_states, n_items, successors)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    n_rows = n_states * (n_items + 1)
    attraction, reward = rng.random((2, n_states, n_items))
    # Ranking all states for each row is how release 0.1 drew, so models that it could build stay the same.
    by_ranking = n_rows * n_states <= DENSE_HASH_CELLS or 2 * successors > n_states
    stride = n_items + 1 if by_ranking else max(1, CELLS_AT_ONCE // successors)
    targets = np.empty((n_rows, successors), np.uint32)
    chances = np.empty((n_rows, successors))
    for first in range(0, n_rows, stride):
        part = slice(first, first + stride)
        count = min(stride, n_rows - first)
        drawn = (_lowest_ranked if by_ranking else _distinct)(rng, count, n_states, successors)
        # The gaps between sorted uniforms are a flat Dirichlet draw.
        gaps = np.diff(np.sort(rng.random((count, successors - 1)), axis=1), axis=1, prepend=0.0, append=1.0)
        order = drawn.argsort(axis=1)
        targets[part] = np.take_along_axis(drawn, order, 1)
        chances[part] = np.take_along_axis(gaps, order, 1)
    rows = Rows(np.arange(n_rows + 1) * successors, targets.ravel(), chances.ravel(), np.zeros(n_rows), n_states)
    return CascadingMDP(attraction, reward, rows, horizon, max_items)


def _lowest_ranked(rng: np.random.Generator, n_rows: int, n_states: int, count: int) -> Ints:
    ranks = rng.random((n_rows, n_states))
    lowest = ranks.argpartition(count - 1, axis=1)[:, :count]
    return np.take_along_axis(lowest, np.take_along_axis(ranks, lowest, 1).argsort(axis=1), 1)


def _distinct(rng: np.random.Generator, n_rows: int, n_states: int, count: int) -> Ints:
    """Draw `count` distinct states for each row. Redrawing repeats treats all states alike, so sets are uniform."""
    drawn = np.sort(rng.integers(n_states, size=(n_rows, count)), axis=1)
    while (repeats := drawn[:, 1:] == drawn[:, :-1]).any():
        drawn[:, 1:][repeats] = rng.integers(n_states, size=repeats.sum())
        drawn.sort(axis=1)
    return drawn
