"""Estimated transition rows, laid out so that one pass gives the moments of many items.

Each row is stored twice, with a group of items innermost: by next state, and packed into as many slots as it has
entries. Whichever is cheaper gets read. Both add the same terms in the same order, so they agree to the bit.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.lanes import LANES, Lanes, fma, gather, lane_array, load, padded, splat
from fastcasc.learners.shortcuts.stale_backups import StaleBackups, note_transition
from fastcasc.model.checks import Floats, Indices

Moments = tuple[Lanes, Lanes, Lanes, Lanes]

_SLOT_COST = 4  # a gathered slot costs about as much as this many next states

# A table of values has LANES columns for each state, so that it is indexed as a row of shares is.
X, X_SQUARED, Y, Z = range(4)


class EstimatedRows(NamedTuple):
    share: Floats  # (state, group, next state x LANES + item in the group)
    span: Indices  # (S, 2) the part of that last axis which holds the next states seen
    slot_share: Floats  # (state, group, slot x LANES + item in the group)
    slot_state: Indices  # likewise: the next state x LANES
    slots_end: Indices  # (state, group) the most slots that an item uses x LANES


def new_rows(n_states: int, width: int) -> EstimatedRows:
    shape = n_states, padded(width) // LANES, n_states * LANES
    slots = lane_array(*shape), np.zeros(shape, np.uint32), np.zeros(shape[:2], np.uint32)
    return EstimatedRows(lane_array(*shape), np.tile(np.array([shape[2], 0], np.uint32), (n_states, 1)), *slots)


@inline
def refresh_row(rows: EstimatedRows, backups: StaleBackups, seen: RunningCounts, state: int, item: int) -> None:
    counts, clicks, span = seen.transitions[state, item], seen.clicks[state, item], rows.span[state]
    group, lane, slot = item // LANES, item % LANES, 0
    share, slot_share = rows.share[state, group], rows.slot_share[state, group]
    is_packed = _SLOT_COST * rows.slots_end[state, group] < len(share)  # or the slots are never read again
    for target in range(len(counts)):
        if counts[target] > 0:
            at = target * LANES
            if share[at + lane] == 0:
                note_transition(backups, state, target)
                span[0], span[1] = min(span[0], at), max(span[1], at + LANES)
            share[at + lane] = counts[target] / clicks
            if is_packed:
                slot_share[slot + lane] = counts[target] / clicks
                rows.slot_state[state, group, slot + lane] = at
            slot += LANES
    rows.slots_end[state, group] = max(rows.slots_end[state, group], slot)


@inline
def moments(rows: EstimatedRows, state: int, group: int, table: Floats) -> Moments:
    """The means of a table's X, X_SQUARED, Y and Z over the next state, for a group of items. 0 if never clicked."""
    x = x_squared = y = z = splat(0.0)
    slots_end, begin, end = rows.slots_end[state, group], rows.span[state, 0], rows.span[state, 1]
    if _SLOT_COST * slots_end + begin < end:
        shares, targets = rows.slot_share[state, group], rows.slot_state[state, group]
        for slot in range(0, slots_end, LANES):
            share, values = load(shares, slot), gather(table, targets, slot, X)
            x, x_squared = fma(share, values, x), fma(share, values * values, x_squared)
            y, z = fma(share, gather(table, targets, slot, Y), y), fma(share, gather(table, targets, slot, Z), z)
    else:
        shares = rows.share[state, group]
        for at in range(begin, end, LANES):
            share = load(shares, at)
            x, x_squared = (
                fma(share, table[at + X], x),
                fma(share, table[at + X_SQUARED], x_squared),
            )
            y, z = fma(share, table[at + Y], y), fma(share, table[at + Z], z)
    return x, x_squared, y, z


@inline
def expectation(rows: EstimatedRows, state: int, item: int, table: Floats, column: int) -> float:
    """The mean of one column over one item's next state."""
    shares, mean = rows.share[state, item // LANES], 0.0
    for at in range(rows.span[state, 0], rows.span[state, 1], LANES):
        mean += shares[at + item % LANES] * table[at + column]
    return mean
