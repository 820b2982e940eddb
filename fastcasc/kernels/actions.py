"""The actions of the Gymnasium environments. These kernels check what they are given, and Python explains a fault."""

import numpy as np

from fastcasc.compiler.decorators import entry
from fastcasc.kernels.plan import is_valid_list
from fastcasc.kernels.policy_loss import list_gap
from fastcasc.kernels.records import log_step
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.true_model import TrueModel
from fastcasc.model.checks import Floats, Ints

LOWEST_SCORE = -1.0


@entry
def checked_step(model: TrueModel, state: int, items: Ints, rng: Rng, record: Ints) -> bool:
    """One user's step, into a record. If the list is invalid, nothing happens and it returns False."""
    if not is_valid_list(items, model.attraction.shape[1] - 1):
        return False
    log_step(model, state, items, rng, record)
    return True


@entry
def recorded_gaps(attraction: Floats, weight: Floats, best: Floats, records: Ints, gaps: Floats) -> None:
    """The gap of each record's list, from one step's optimal weights (S, N+1) and values (S,)."""
    for user in range(len(records)):
        state, items = records[user, 0], records[user][1 : records.shape[1] - 4]
        gaps[user] = list_gap(attraction[state], weight[state], best[state], items)


@entry
def rank_items(scores: Floats, lists: Ints) -> bool:
    """Each row's best items, by insertion. False if some score is not finite."""
    last = lists.shape[1] - 1
    for row in range(len(scores)):
        score, best = scores[row], lists[row]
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
