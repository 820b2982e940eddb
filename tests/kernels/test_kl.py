"""The KL bounds against arithmetic with 60 digits."""

from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest

from fastcasc.kernels.kl import find_ends, interval, new_batch, request_interval


@numba.njit
def find(batch, successes, trials, level):
    for index in range(len(successes)):
        request_interval(batch, 2 * index, successes[index], trials[index], level[index])
    find_ends(batch, 2 * len(successes))
    return [interval(batch, 2 * index) for index in range(len(successes))]


def bounds(successes, trials, level):
    return find(new_batch(2), np.array([successes]), np.array([trials]), np.array([level]))[0]


def divergence(successes, trials, x):
    """trials kl(successes / trials, x)."""
    with localcontext(prec=60):
        terms = [(Decimal(successes), Decimal(x)), (Decimal(trials - successes), 1 - Decimal(x))]
        return -sum(count * (chance * trials / count).ln() for count, chance in terms if count)


@pytest.mark.parametrize("trials", [1, 2, 7, 100, 10**4, 10**6 + 3, 10**9, 10**12])
@pytest.mark.parametrize("level", [1e-3, 0.7, 12.0, 50.0, 750.0])
def test_bounds_are_sound_and_tight(trials, level):
    rare = np.array([0, 1, 2, 30, trials // 2, *trials ** np.random.default_rng(trials).random(8)], int) % (trials + 1)
    for successes in {*rare.tolist(), *(trials - rare).tolist()}:
        mean, (low, high) = successes / trials, bounds(successes, trials, level)
        assert 0 <= low <= mean <= high <= 1
        for end in (low, high):
            assert end in (0, 1) or divergence(successes, trials, end) >= level
            slack = 1e-9 * abs(end - mean) + 1e-14 * max(end, mean)
            if abs(end - mean) > slack:
                assert divergence(successes, trials, end + np.sign(mean - end) * slack) < level


def test_an_interval_does_not_depend_on_its_batch():
    """Or equal counts could stop being ties."""
    rng = np.random.default_rng(0)
    trials, level = (10 ** rng.uniform(0, 12, 301)).astype(int), rng.choice([0, 1e-3, 12, 750], 301)
    problems = rng.binomial(trials, rng.beta(0.1, 0.1, 301)), trials, level
    assert find(new_batch(602), *problems) == list(map(bounds, *problems))


@pytest.mark.parametrize("successes", [0, 3, 10])
def test_a_level_of_0_leaves_only_the_mean(successes):
    assert bounds(successes, 10, 0.0) == pytest.approx((successes / 10,) * 2, abs=1e-15)
