"""From a score for each item to the list that is shown."""

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Ints

LOWEST_SCORE = -1.0


def lists_from_scores(scores: ArrayLike, max_items: int) -> Ints:
    """The `max_items` items that score highest, best first and ties by lower index. Items are the last axis.

    An item that scores -1 or less is left out, unless it is the best: lists can then be short, and are padded with -1.
    """
    scores = checks.finite("scores", scores)
    if scores.ndim == 0:
        raise ValueError("scores must have an axis of items, not be a single number")
    best = np.argsort(-scores, kind="stable")[..., : checks.whole("max_items", max_items, 1, scores.shape[-1])]
    best[..., 1:][np.take_along_axis(scores, best[..., 1:], -1) <= LOWEST_SCORE] = -1
    return best
