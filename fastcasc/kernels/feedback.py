"""Checks on an Agent's feedback: that rewards are the task's, and that items it offers come back in observed steps."""

import numpy as np

from fastcasc.compiler.decorators import entry
from fastcasc.kernels.records import Reader, items_in, read_record, reward_in
from fastcasc.model.checks import Ints

NO_REWARD = -np.inf  # in the record of a step that came without one
CHOSEN, OBSERVED = range(2)  # the places in `totals`
UNANSWERED, OFFERED_AT = range(2)  # columns of `offers`: offers since last observed; steps observed at the last offer
_PATIENCE = 30  # the unanswered offers allowed, plus two for each list that is not yet observed


@entry
def note_offers(offers: Ints, totals: Ints, lists: Ints) -> int:
    """Count the items offered, once between observations. Returns one that is offered but never observed, or -1."""
    missing = -1
    for row in range(len(lists)):
        for item in lists[row]:
            if item >= 0 and offers[item, OFFERED_AT] < totals[OBSERVED]:
                offers[item, OFFERED_AT] = totals[OBSERVED]
                offers[item, UNANSWERED] += 1
                if offers[item, UNANSWERED] > _PATIENCE + 2 * max(totals[CHOSEN] - totals[OBSERVED], 0):
                    missing = item
    totals[CHOSEN] += len(lists)
    return missing


@entry
def note_steps(offers: Ints, totals: Ints, reader: Reader, records: Ints) -> int:
    """Note valid records as observed. Returns the first whose reward is not the task's, or -1."""
    max_items = len(reader.items)
    odd = -1
    for row in range(len(records) - 1, -1, -1):
        for item in items_in(records[row], max_items):
            if item >= 0:
                offers[item, UNANSWERED] = 0
        given = reward_in(records[row], max_items)
        if given != NO_REWARD and not abs(given - read_record(reader, records[row]).reward) <= 1e-5:
            odd = row
    totals[OBSERVED] = min(totals[OBSERVED] + len(records), max(totals[CHOSEN], totals[OBSERVED] + 1))
    return odd
