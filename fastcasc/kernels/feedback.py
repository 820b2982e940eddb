"""Whether the steps that an Agent observes fit its task, and the lists that it gave."""

import numpy as np

from fastcasc.compiler.decorators import entry
from fastcasc.kernels.records import Reader, items_in, read_record, reward_in
from fastcasc.model.checks import Ints

NO_REWARD = -np.inf  # in the record of a step that came without one
CHOSEN, OBSERVED = range(2)  # of `totals`
UNANSWERED, OFFERED_AT = range(2)  # of an item: its offers since it last came back, and the steps observed at the last
_PATIENCE = 30  # offers, beside two for each list that is still out


@entry
def note_offers(offers: Ints, totals: Ints, lists: Ints) -> int:
    """Returns an item that keeps being offered and never comes back, or -1. Offers count once between observations."""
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
    """Of valid records. Returns the first whose reward is not the task's, or -1."""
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
