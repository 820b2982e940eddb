"""The best list under any click model, where the order of weights no longer decides.

Lists grow from their ends. The p places above a place can take only p items, so its item is among the p + 1 that are
best for the tail behind it. Of the tails with the same items, only the best is kept. That is exact.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, exceeds, lane_array, lane_numbers, load, store, where_equal
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.true_model import CompiledClickModel
from fastcasc.kernels.user import gain_and_carry
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints

_MIXER = 0x2545F4914F6CDD1D


class Tails(NamedTuple):
    items: Ints  # (room, m) from the place under way on, padded with -1
    value: Floats
    key: Ints  # the same for the same items, in any order


class Items(NamedTuple):
    """The items to choose from, in arrays padded to whole lanes."""

    attraction: Floats
    reward: Floats
    next_value: Floats
    satisfaction: Floats
    unclicked: float  # the next value of no click
    n_items: int


class TailSearch(NamedTuple):
    """Scratch space of the search. A tail is the part of a list from some place to its end."""

    gain: Floats  # (N,) at the place under way
    carry: Floats
    top: Top
    tails: tuple[Tails, Tails]  # of the even and of the odd places
    slots: Ints  # a hash table of the longer tails' numbers; 0 if free, since tail 0 is the empty one


def new_search(n_items: int, max_items: int, room: int) -> TailSearch:
    """Allocate a search with room for `room` tails, which must be a power of two."""
    checks.fits_in_memory(f"the search for the best list of {max_items} items", 16 * room * (max_items + 3))
    even, odd = (
        Tails(np.full((room, max_items), -1, np.int64), np.zeros(room), np.zeros(room, np.int64)) for _ in range(2)
    )
    gain, carry = lane_array(2, n_items)
    return TailSearch(gain, carry, new_top(max_items), (even, odd), np.zeros(2 * room, np.int64))


@inline
def search_tails(user: CompiledClickModel, items: Items, search: TailSearch, out: Ints) -> tuple[float, bool]:
    """Fill `out` (m,) with the best list, and return its value; or NaN if the search needs more room.

    Also returns whether some tail was tried behind an item that made it worse.
    """
    count = 1
    has_loss = False
    for place in range(len(out) - 1, -1, -1):
        if count * (place + 1) >= len(search.tails[0].value):
            return np.nan, False
        _fill_place(user, items, search, place)
        count, is_loss = _lengthen(search, place, count, items.n_items, user.persistence)
        has_loss |= is_loss
    whole = search.tails[0]
    best = 1
    for tail in range(2, count):
        best = tail if whole.value[tail] > whole.value[best] else best
    for place in range(len(out)):
        out[place] = whole.items[best, place]
    return items.unclicked + whole.value[best], has_loss


@inline
def _fill_place(user: CompiledClickModel, items: Items, search: TailSearch, place: int) -> None:
    for first in range(0, items.n_items, LANES):
        attraction = load(items.attraction, first)
        satisfaction = load(items.satisfaction, first)
        advantage = load(items.next_value, first) - items.unclicked
        gain, carry = gain_and_carry(user, place, attraction, load(items.reward, first), satisfaction, advantage)
        store(search.gain, first, gain)
        store(search.carry, first, carry)


@inline
def _lengthen(search: TailSearch, place: int, count: int, n_items: int, persistence: float) -> tuple[int, bool]:
    """Put an item at this place before each of so many tails.

    Returns how many tails that makes, with the empty one; and whether an item did worse than one that nobody clicks.
    """
    has_loss = False
    shorter = search.tails[~place & 1]
    longer = search.tails[place & 1]
    n_slots = 2
    while n_slots < 2 * count * (place + 1):
        n_slots *= 2
    slots = search.slots[:n_slots]
    for slot in range(n_slots):
        slots[slot] = 0
    n_longer = 1
    for tail in range(count):
        behind = shorter.items[tail][place + 1 :]
        top = _best_before(search, behind, shorter.value[tail], place + 1, n_items)
        has_loss |= top.scores[place] < persistence * shorter.value[tail]
        for rank in range(place + 1):
            item = top.items[rank]
            key = shorter.key[tail] + _mixed(item)
            slot = _slot_for(slots, longer, key, item, behind, place)
            is_new = slots[slot] == 0
            if is_new:
                slots[slot] = n_longer
                n_longer += 1
            at = slots[slot]
            if is_new or top.scores[rank] > longer.value[at]:
                longer.value[at] = top.scores[rank]
                longer.key[at] = key
                longer.items[at, place] = item
                for later in range(len(behind)):
                    longer.items[at, place + 1 + later] = behind[later]
    return n_longer, has_loss


@inline
def _best_before(search: TailSearch, behind: Ints, value: float, count: int, n_items: int) -> Top:
    """Find the `count` best items to put before the tail `behind`, which is worth `value`."""
    top = emptied(search.top, count)
    for first in range(0, n_items, LANES):
        scores = load(search.gain, first) + load(search.carry, first) * value
        if exceeds(scores, top.scores[-1]):
            index = lane_numbers() + first
            for item in behind:
                scores = where_equal(index, item, -np.inf, scores)
            keep_highest(top, first, scores, n_items)
    return top


@inline
def _mixed(item: int) -> int:
    bits = (item + 1) * _MIXER
    return (bits ^ bits >> 29) * _MIXER


@inline
def _slot_for(slots: Ints, tails: Tails, key: int, item: int, behind: Ints, place: int) -> int:
    """Return the hash slot of the tail made of `item` and the items `behind`, or else a free slot."""
    slot = key >> 32 & len(slots) - 1
    while slots[slot] and not (
        tails.key[slots[slot]] == key and _holds(tails.items[slots[slot]][place:], item, behind)
    ):
        slot = slot + 1 & len(slots) - 1
    return slot


@inline
def _holds(items: Ints, item: int, behind: Ints) -> bool:
    """Whether `items` holds just `item` and the items `behind`, in any order."""
    is_same = True
    for place in range(len(items)):
        is_among = items[place] == item
        for other in behind:
            is_among |= items[place] == other
        is_same &= is_among & ((items[place] < 0) == (place > 0 and behind[place - 1] < 0))
    return is_same
