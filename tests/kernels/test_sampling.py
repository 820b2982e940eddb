"""The samplers against exact distributions."""

import math

import numba
import numpy as np
import pytest
from frequencies import assert_drawn_from, assert_fit
from scipy import stats

from fastcasc.compiler.lanes import LANES, load, splat, store
from fastcasc.kernels import beta, binomial, gamma, normal, uniform
from fastcasc.kernels.sampling import flat_dirichlet_mean, gamma_lanes, generator, random_bits
from fastcasc.kernels.seeding import quick_generator

DRAWS = 200_000
UNIFORM, NORMAL, GAMMA, BETA, BINOMIAL = range(5)


@numba.njit
def _fill(kind, rng, first, second, out):
    """One function for all samplers, which compiles faster than five."""
    for row in out:
        if kind == UNIFORM:
            row[0] = uniform(rng)
        elif kind == NORMAL:
            row[0] = normal(rng)
        elif kind == GAMMA:
            row[0] = gamma(rng, first)
        elif kind == BETA:
            row[0] = beta(rng, first, second)
        else:
            row[0] = binomial(rng, int(first), second)


def draw(kind, first=0, second=0, rng=None, size=DRAWS):
    out = np.empty((size, 1))
    _fill(kind, generator(0) if rng is None else rng, float(first), float(second), out)
    return out.squeeze()


def test_uniform_draws_are_those_of_numpy_s_sfc64():
    numpy = np.random.Generator(np.random.SFC64(np.random.SeedSequence(7, spawn_key=(1,))))
    assert (draw(UNIFORM, rng=generator(7, stream=1)) == numpy.random(DRAWS)).all()


def test_normal():
    assert_drawn_from(draw(NORMAL), stats.norm())


@pytest.mark.parametrize("shape", [0.02, 0.5, 0.999, 1, 1.5, 30, 1e12])
def test_gamma(shape):
    exact = stats.gamma(shape) if shape < 1e9 else stats.norm(shape, math.sqrt(shape))
    assert_drawn_from(draw(GAMMA, shape), exact)


@pytest.mark.parametrize("shapes", [(1, 1), (0.3, 0.7), (2, 50), (1, 1e12), (1e6, 3e6)], ids=str)
def test_beta(shapes):
    assert_drawn_from(draw(BETA, *shapes), stats.beta(*shapes))


BINOMIALS = [
    *[(trials, chance) for trials in (1, 5, 31, 33, 1000, 10**6, 10**12) for chance in (0.03, 0.5, 0.8)],
    *[(trials, mean / trials) for trials in (1000, 10**12) for mean in (0.01, 1, 15.9, 16.1, 100)],
    *[(trials, 1 - mean / trials) for trials in (1000, 10**12) for mean in (0.01, 15.9, 16.1)],
    (9 * 10**15, 1e-17),
    (9 * 10**15, 0.3),
]


@pytest.mark.parametrize(("trials", "chance"), BINOMIALS)
def test_binomial_is_exact_at_a_bounded_cost(trials, chance):
    rng = generator(0)
    counter, draws, rare = int(rng[3]), draw(BINOMIAL, trials, chance, rng=rng), min(chance, 1 - chance)
    assert int(rng[3]) - counter < 3 * DRAWS
    # At a mean of a billion, no test of this size can tell a binomial from a normal.
    exact = (
        stats.binom(trials, rare)
        if trials * rare < 1e9
        else stats.norm(trials * rare, math.sqrt(trials * rare * (1 - rare)))
    )
    assert_drawn_from(draws if chance <= 0.5 else trials - draws, exact)
    if trials * rare > 1000:  # rounding would show in the last digits first
        assert_drawn_from(draws % 8, stats.randint(0, 8))


@pytest.mark.parametrize(("trials", "chance"), [(33, 0.5), (10**12, 1.61e-11)])
def test_binomial_where_the_rejection_sampler_s_envelope_is_tightest(trials, chance):
    """An envelope half a step out of place shows only after a million draws."""
    assert_drawn_from(draw(BINOMIAL, trials, chance, size=3_000_000), stats.binom(trials, chance))


@pytest.mark.parametrize(
    ("trials", "chance", "count"), [(0, 0.3, 0), (10**12, 0, 0), (10**12, 1, 10**12), (9, 1e-300, 0)]
)
def test_binomial_with_one_outcome(trials, chance, count):
    assert (draw(BINOMIAL, trials, chance) == count).all()


@pytest.mark.parametrize("seed", [0, 1, 7, 2**32 - 1, 2**32, 2**40 + 5, 2**63 - 1, 2**63, 2**130])
def test_the_compiled_seeding_is_numpy_s(seed):
    assert (quick_generator(seed) == generator(seed)).all()


@numba.njit
def _in_lanes(rng, shapes, values, gammas, means):
    for row in range(len(gammas)):
        store(gammas[row], 0, gamma_lanes(rng, load(shapes, 0)))
        store(means[row], 0, flat_dirichlet_mean(random_bits(rng), splat(1.0), values))


@pytest.mark.parametrize(("n_states", "marked"), [(2, 1), (20, 7), (3000, 1000)])
def test_gammas_and_flat_dirichlet_draws_in_lanes(n_states, marked):
    """The mass that Dirichlet(1/S) puts on k of the states is Beta(k/S, 1 - k/S)."""
    shapes, (gammas, means) = np.array([0, 1, 1, 2, 3, 30, 1e6, 9e15]), np.empty((2, 50_000, LANES))
    _in_lanes(generator(n_states), shapes, (np.arange(n_states) >= n_states - marked) * 1.0, gammas, means)
    assert not gammas[:, 0].any()
    for lane in range(1, LANES):
        assert_drawn_from(gammas[:, lane], stats.gamma(shapes[lane]))
    share, edges = marked / n_states, [0, 1e-12, 1e-6, *np.linspace(0.01, 0.99, 30), 1 - 1e-6, 1]
    assert_fit(np.histogram(means.clip(0, 1), edges)[0], np.diff(stats.beta(share, 1 - share).cdf(edges)))
    assert abs(np.corrcoef(np.hstack([gammas[:, 1:], means]), rowvar=False) - np.eye(15)).max() < 0.022
