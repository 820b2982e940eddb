"""The logarithm, the exponential and the sine in lanes, against NumPy's."""

import numba
import numpy as np

from fastcasc.compiler.lanes import LANES, load, store
from fastcasc.kernels.elementary import log_one_plus, one_less_decay, sine


@numba.njit
def both(x):
    logs, decays = np.empty_like(x), np.empty_like(x)
    for first in range(0, len(x), LANES):
        store(logs, first, log_one_plus(load(x, first)))
        store(decays, first, one_less_decay(load(x, first)))
    return logs, decays


def test_both_are_within_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    seams = [2 ** np.arange(0.5, 64) - 1, np.log(2) * np.arange(0.5, 64)]  # where the reduced argument jumps
    x = np.concatenate([np.zeros(LANES), *seams, 10 ** rng.uniform(-150, 299, 40_000), rng.exponential(2, 40_000)])
    for found, expected in zip(both(x), (np.log1p(x), -np.expm1(-x)), strict=True):
        np.testing.assert_array_max_ulp(found, expected, 3)


@numba.njit
def as_gamma_draws_use_them(x):
    logs, sines = np.empty_like(x), np.empty_like(x)
    for first in range(0, len(x), LANES):
        store(logs, first, log_one_plus(load(x, first)))
        store(sines, first, sine(load(x, first) * (np.pi / 2)))
    return logs, sines


def test_the_logarithm_below_1_and_the_sine():
    x = np.concatenate([2.0 ** -np.arange(6, 54) - 1, np.random.default_rng(0).uniform(-1, 1, 40_000)])
    for found, expected in zip(as_gamma_draws_use_them(x), (np.log1p(x), np.sin(x * (np.pi / 2))), strict=True):
        np.testing.assert_array_max_ulp(found, expected, 3)
