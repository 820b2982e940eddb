"""Estimated transition rows, laid out so that one pass gives the moments of many items.

Each row is stored twice, with a group of items innermost: by next state, and packed into as many slots as it has
entries. Whichever is cheaper gets read. Both add the same terms in the same order, so they agree to the bit.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Agenda, add_reader
from fastcasc.kernels.compiler import inline, unsigned
from fastcasc.kernels.lanes import LANES, Lanes, broadcast, fma, gather, lane_array, load, padded, splat
from fastcasc.kernels.tally import Tally
from fastcasc.model.checks import Floats, Indices

Moments = tuple[Lanes, Lanes, Lanes, Lanes]

_SLOT_COST = 4  # a gathered slot costs about as much as this many next states

# A table of values has LANES columns for each state, so that it is indexed as a row of shares is.
X, X_SQUARED, Y, Z = range(4)


class Estimates(NamedTuple):
    share: Floats  # (state, group, next state x LANES + item in the group)
    span: Indices  # (S, 2) the part of that last axis which holds the next states seen
    slot_share: Floats  # (state, group, slot x LANES + item in the group)
    slot_state: Indices  # likewise: the next state x LANES
    slots_end: Indices  # (state, group) the most slots that an item uses x LANES


def new_estimates(n_states: int, width: int) -> Estimates:
    shape = n_states, padded(width) // LANES, n_states * LANES
    slots = lane_array(*shape), np.zeros(shape, np.uint32), np.zeros(shape[:2], np.uint32)
    return Estimates(lane_array(*shape), np.tile(np.array([shape[2], 0], np.uint32), (n_states, 1)), *slots)


def estimates_bytes(n_states: int, width: int) -> int:
    return 20 * n_states * n_states * padded(width)


@inline
def refresh_row(estimates: Estimates, agenda: Agenda, seen: Tally, state: int, item: int) -> None:
    counts, clicks, span = seen.transitions[state, item], seen.clicks[state, item], estimates.span[state]
    group, lane, slot = unsigned(item // LANES), item % LANES, 0
    share, slot_share = estimates.share[state, group], estimates.slot_share[state, group]
    is_packed = _SLOT_COST * estimates.slots_end[state, group] < len(share)  # or the slots are never read again
    for target in range(len(counts)):
        if counts[target] > 0:
            at = target * LANES
            if share[unsigned(at + lane)] == 0:
                add_reader(agenda, target, state)
                span[0], span[1] = min(span[0], at), max(span[1], at + LANES)
            share[unsigned(at + lane)] = counts[target] / clicks
            if is_packed:
                slot_share[unsigned(slot + lane)] = counts[target] / clicks
                estimates.slot_state[state, group, unsigned(slot + lane)] = at
            slot += LANES
    estimates.slots_end[state, group] = max(estimates.slots_end[state, group], slot)


@inline
def moments(estimates: Estimates, state: int, group: int, table: Floats) -> Moments:
    """The means of a table's X, X_SQUARED, Y and Z over the next state, for a group of items. 0 if never clicked."""
    x = x_squared = y = z = splat(0.0)
    slots_end, begin, end = estimates.slots_end[state, group], estimates.span[state, 0], estimates.span[state, 1]
    if _SLOT_COST * slots_end + begin < end:
        shares, targets = estimates.slot_share[state, group], estimates.slot_state[state, group]
        for slot in range(0, slots_end, LANES):
            share, values = load(shares, slot), gather(table, targets, slot, X)
            x, x_squared = fma(share, values, x), fma(share, values * values, x_squared)
            y, z = fma(share, gather(table, targets, slot, Y), y), fma(share, gather(table, targets, slot, Z), z)
    else:
        shares = estimates.share[state, group]
        for at in range(begin, end, LANES):
            share = load(shares, at)
            x, x_squared = (
                fma(share, broadcast(table, at + X), x),
                fma(share, broadcast(table, at + X_SQUARED), x_squared),
            )
            y, z = fma(share, broadcast(table, at + Y), y), fma(share, broadcast(table, at + Z), z)
    return x, x_squared, y, z


@inline
def expectation(estimates: Estimates, state: int, item: int, table: Floats, column: int) -> float:
    """The mean of one column over one item's next state."""
    shares, mean = estimates.share[state, item // LANES], 0.0
    for at in range(estimates.span[state, 0], estimates.span[state, 1], LANES):
        mean += shares[at + item % LANES] * table[at + column]
    return mean
