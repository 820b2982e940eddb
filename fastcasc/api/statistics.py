"""Summaries over seeds: means, tests of a difference, and slopes. Every interval is 95% Student's t."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastcasc.model.checks import Floats, Ints

_ROUNDING = 1e-10  # results within this relative distance differ only by rounding, and count as equal


def _mean(values: Floats) -> Any:
    """Return the mean over the first axis. Equal values give exactly that value, with no rounding error."""
    return np.where((values == values[0]).all(axis=0), values[0], values.mean(axis=0))[()]


def mean_and_interval(values: Floats) -> tuple[Any, Any]:
    """Return the mean over the first axis, and the half-width of its interval. Either is NaN where undefined."""
    from scipy.special import stdtrit

    count = len(values)
    undefined = np.full(values.shape[1:], np.nan)
    if count < 2:
        return values[0] if count else undefined, undefined
    mean = _mean(values)
    return mean, stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1, mean=mean) / math.sqrt(count)


def t_test(values: Floats, baseline: Floats, paired: bool) -> tuple[float, float, float]:
    """The difference of means, the half-width of its interval, and the two-sided p-value. Welch's, unless paired."""
    from scipy import stats

    if not len(values) or not len(baseline):
        return math.nan, math.nan, math.nan
    difference = float(_mean(values) - _mean(baseline))
    if min(len(values), len(baseline)) < 2:
        return difference, math.nan, math.nan
    everything = values if paired else np.append(values, baseline)
    if np.allclose(everything, baseline if paired else baseline[0], rtol=_ROUNDING, atol=0):
        return 0.0, 0.0, 1.0
    if not (np.ptp(values - baseline) if paired else np.ptp(values) + np.ptp(baseline)):
        return difference, 0.0, 0.0  # with no variance, SciPy would divide by 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # one side may be constant
        test = stats.ttest_rel(values, baseline) if paired else stats.ttest_ind(values, baseline, equal_var=False)
    low, high = test.confidence_interval(0.95)
    return difference, float(high - low) / 2, float(test.pvalue)


def holm(p_values: Floats) -> Floats:
    """Holm's step-down correction. NaN stands for no test, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def log_log_slope(x: Floats, values: Sequence[Floats], seeds: Sequence[Ints]) -> tuple[float, float]:
    """The least-squares slope of log mean(values[i]) on log x[i], and the half-width of its interval.

    The interval is by the delta method. Runs that share a seed are correlated, so their errors add before squaring.
    """
    from scipy.special import stdtrit

    means = np.array([_mean(runs) for runs in values])
    if len(set(x)) < 2 or not (x.min() > 0 and means.min() > 0):
        return math.nan, math.nan
    centred = np.log(x) - np.log(x).mean()
    weights = centred / (centred @ centred)
    slope = float(weights @ np.log(means / means[0]))
    fewest = min(map(len, values))
    if fewest < 2:
        return slope, math.nan
    errors = [
        weight * (runs / mean - 1) / math.sqrt(len(runs) * (len(runs) - 1))
        for weight, runs, mean in zip(weights, values, means, strict=True)
    ]
    by_seed = np.bincount(np.unique(np.concatenate(seeds), return_inverse=True)[1], np.concatenate(errors))
    return slope, float(stdtrit(fewest - 1, 0.975) * np.linalg.norm(by_seed))


def interval_text(mean: float, half: float, digits: int = 4) -> str:
    """Format as "5,955 ± 25", with `digits` digits of the larger number, and up to 3 more if the interval needs it."""
    if math.isnan(mean):
        return "-"
    size = max(abs(mean), 0 if math.isnan(half) else half)
    decimals = digits - 1 - math.floor(math.log10(size)) if size else 0
    if half > 0 and (needed := -math.floor(math.log10(half))) <= decimals + 3:
        decimals = max(decimals, needed)
    form = f"z,.{min(max(decimals, 0), 9)}f"
    return f"{mean:{form}}" + ("" if math.isnan(half) else f" ± {half:{form}}")
