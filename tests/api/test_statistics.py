"""Rounding is never taken for a difference."""

import numpy as np
import pytest

from fastcasc.api.statistics import log_log_slope, mean_and_interval, t_test


@pytest.mark.parametrize("value", [0.1, 0.7, 1e6 / 3, 0.0])
def test_equal_results_are_equal_for_any_numbers_of_seeds(value):
    for count in range(2, 30):
        values, baseline = np.full(count, value), np.full(5, value)
        assert t_test(values, baseline, False) == (0, 0, 1) and t_test(values[:1], values, False)[0] == 0
        assert mean_and_interval(values) == (value, 0)
        assert np.array_equal(mean_and_interval(np.column_stack([values, values])), [[value] * 2, [0, 0]])
        seeds = [np.arange(count), np.arange(5), np.arange(5)]
        assert not value or log_log_slope(np.array([2, 3, 7]), [values, baseline, baseline], seeds) == (0, 0)


@pytest.mark.parametrize("paired", [False, True])
def test_one_loss_summed_in_two_ways_is_no_difference(paired):
    """As by episodes and in blocks. Paired runs each have their own instance."""
    losses = np.array([0.1, 0.2, 0.4, 0.8]) if paired else np.full(4, 0.1)
    summed, multiplied = np.tile(losses, (10**5, 1)).cumsum(axis=0)[-1], 10**5 * losses
    assert (summed != multiplied).all() and t_test(summed, multiplied, paired) == (0, 0, 1)
    assert t_test(summed, multiplied * (1 + 1e-8), paired)[2] < 0.1
