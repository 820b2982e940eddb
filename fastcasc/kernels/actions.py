"""Lists from scores, for the Gymnasium environments. The kernel checks them, and Python explains a fault."""

import numpy as np

from fastcasc.compiler.decorators import entry
from fastcasc.model.checks import Floats, Ints

LOWEST_SCORE = -1.0


@entry
def rank_items(scores: Floats, lists: Ints) -> bool:
    """Fill each list with its row's highest-scoring items. Returns False if some score is not finite.

    After the first place, an item that scores LOWEST_SCORE or less is left out.
    """
    last = lists.shape[1] - 1
    for row in range(len(scores)):
        score = scores[row]
        best = lists[row]
        for item in range(len(score)):
            if not abs(score[item]) < np.inf:
                return False
            place = min(item, last + 1)
            while place > 0 and score[item] > score[best[place - 1]]:
                best[min(place, last)] = best[place - 1]
                place -= 1
            if place <= last:
                best[place] = item
        for place in range(1, last + 1):
            if score[best[place]] <= LOWEST_SCORE:
                best[place] = -1
    return True
