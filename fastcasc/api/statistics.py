"""Summaries over seeds."""

import math
from typing import Any

import numpy as np

from fastcasc.model.checks import Floats


def mean_and_interval(values: Floats) -> tuple[Any, Any]:
    """Over the first axis: the mean, and the half-width of its 95% Student's t interval. NaN where undefined."""
    from scipy.special import stdtrit

    count, undefined = len(values), np.full(values.shape[1:], np.nan)
    if count < 2:
        return values[0] if count else undefined, undefined
    return values.mean(axis=0), stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(count)
