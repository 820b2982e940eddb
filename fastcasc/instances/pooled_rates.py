"""Rates for pairs with little data, shrunk towards those of their items and states."""

from typing import Any

import numpy as np

from fastcasc.kernels.click_fitting import PairSums
from fastcasc.model.checks import Floats, Ints

_PRIOR_CLICKS = 4  # the weight, in clicks, that pulls item and state factors towards 1, and the power towards 0
_HIGHEST_PRIOR = 0.95
_VARIANCES = 0.02, 2.0  # the least and the most that the pairs' relative variance is taken to be


def attractions(state: Ints, item: Ints, clicks: Any, readings: Any, showings: Any) -> Floats:
    """Estimate each pair's attraction.

    Its prior is scale(state) x base(item), and counts for more the less the pairs scatter about it.

    A ranker shows poor pairs seldom. So the prior also has a power of how often the pair was shown, beside the others
    of its state. That power is fitted, and comes out near 0 for random lists.
    """
    if not clicks.any():
        return np.zeros(len(clicks))
    exposure = np.log(np.maximum(showings, 1))
    exposure -= (np.bincount(state, readings * exposure) / np.maximum(np.bincount(state, readings), 1e-9))[state]
    prior = np.full(len(clicks), clicks.sum() / readings.sum())
    base, scale = np.ones((2, len(clicks)))
    power = 0.0
    for _ in range(5):
        expected = readings * prior
        gradient = exposure @ (clicks - expected) - _PRIOR_CLICKS * power
        information = exposure**2 @ expected + _PRIOR_CLICKS
        step = np.clip(power + gradient / information, 0, 1) - power
        power += step
        prior *= np.exp(step * exposure)
        for group, factor in (item, base), (state, scale):
            prior /= factor
            totals = np.bincount(group, clicks), np.bincount(group, readings * prior)
            factor[:] = _factors(*totals, 1 / _PRIOR_CLICKS)[group]
            prior *= factor
    prior = np.minimum(prior, _HIGHEST_PRIOR)

    variance = np.clip(_relative_variance(clicks, readings * prior, prior)[0], *_VARIANCES)
    return np.minimum(prior * _factors(clicks, readings * prior, variance), 1)


def item_factors(item: Ints, sums: PairSums) -> Floats:
    """Estimate how often a pair's clicks are followed by another, relative to the overall rate.

    A pair's factor is shrunk towards its item's, and that towards 1.

    Second clicks are rare, so items and pairs differ only as far as their scatter is clearly more than chance.
    """
    if not (sums.further_clicks.any() and sums.further_chances.any()):
        return np.ones(len(item))
    expected = sums.further_chances * sums.further_clicks.sum() / sums.further_chances.sum()
    by_item = _clear_factors(*(np.bincount(item, part) for part in (sums.further_clicks, expected, sums.clicks)))[item]
    return by_item * _clear_factors(sums.further_clicks, expected * by_item, sums.clicks)


def _clear_factors(observed: Any, expected: Any, trials: Any) -> Floats:
    variance, error = _relative_variance(observed, expected, np.minimum(expected / np.maximum(trials, 1), 1))
    return _factors(observed, expected, min(max(variance - 2 * error, 0), _VARIANCES[1]))


def _factors(observed: Any, expected: Any, variance: float) -> Floats:
    """Observed over expected: the posterior mean, under a Gamma prior with mean 1 and this variance."""
    return (1 + variance * observed) / (1 + variance * expected)


def _relative_variance(observed: Floats, expected: Floats, chance: Floats) -> tuple[float, float]:
    """The variance of observed over expected, beyond that of trials with this `chance`; and its standard error."""
    weight = 1 / (1 + expected / 4) ** 2  # so that a few large counts do not settle it
    excess = (observed - expected) ** 2 - expected * (1 - chance)
    total = max(float(weight @ expected**2), 1e-9)
    return float(weight @ excess) / total, float(weight**2 @ (2 * expected**2 + expected)) ** 0.5 / total
