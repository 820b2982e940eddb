"""The moments of the last step's values, kept from plan to plan.

An episode changes few of those values, so a sum is cheaper to correct than to repeat. A correction must leave no
trace, or rounding would break ties by history. So each term is rounded to the float64 grid of the largest sum there
can be. On that grid addition is exact: a corrected sum equals a fresh one, to the bit.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import LANES, Lanes, fma, lane_array, load, padded, splat, store
from fastcasc.learners.shortcuts.estimated_rows import X_SQUARED, EstimatedRows, Moments, X, Y, Z
from fastcasc.model.checks import Floats, Indices, Ints


class KeptSums(NamedTuple):
    sums: Floats  # (state, group, moment x LANES + item in the group)
    is_void: Ints  # (state, group) whether its rows changed since those sums
    before: Floats  # the last step's table at the last plan, for the states in `moved`
    moved: Indices  # the states whose values changed in this plan, x LANES
    n_moved: Ints  # (1,)
    top: float  # a power of two above every X and Z; its square is above every X_SQUARED and Y


def new_kept_sums(n_states: int, width: int, largest: int) -> KeptSums:
    groups = n_states, padded(width) // LANES
    news = lane_array(n_states * LANES), np.zeros(n_states, np.uint32), np.zeros(1, np.int64)
    return KeptSums(lane_array(*groups, 4 * LANES), np.zeros(groups, np.int64), *news, 2.0 ** largest.bit_length())


@inline
def note_move(kept: KeptSums, table: Floats, state: int) -> None:
    """Call this before a state's values change in the last step's table, at most once in a plan."""
    store(kept.before, state * LANES, load(table, state * LANES))
    kept.moved[kept.n_moved[0]] = state * LANES
    kept.n_moved[0] += 1


@inline
def kept_moments(kept: KeptSums, rows: EstimatedRows, state: int, group: int, table: Floats) -> Moments:
    """`moments` of the last step's table. Call it in each plan that moves a state which these rows lead to."""
    shares, sums, top = rows.share[state, group], kept.sums[state, group], kept.top
    begin, end, before = rows.span[state, 0], rows.span[state, 1], kept.before
    if kept.is_void[state, group] or begin + LANES * kept.n_moved[0] > end:
        kept.is_void[state, group] = False
        x = x_squared = y = z = splat(0.0)
        for at in range(begin, end, LANES):
            share = load(shares, at)
            x += _raised(share, table, at + X, top) - top
            x_squared += _raised(share, table, at + X_SQUARED, top * top) - top * top
            y += _raised(share, table, at + Y, top * top) - top * top
            z += _raised(share, table, at + Z, top) - top
    else:
        x, x_squared, y, z = load(sums, 0), load(sums, LANES), load(sums, 2 * LANES), load(sums, 3 * LANES)
        for index in range(kept.n_moved[0]):
            at = kept.moved[index]
            share = load(shares, at)
            x += _change(share, before, table, at + X, top)
            x_squared += _change(share, before, table, at + X_SQUARED, top * top)
            y += _change(share, before, table, at + Y, top * top)
            z += _change(share, before, table, at + Z, top)
    store(sums, 0, x)
    store(sums, LANES, x_squared)
    store(sums, 2 * LANES, y)
    store(sums, 3 * LANES, z)
    return x, x_squared, y, z


@inline
def _raised(share: Lanes, table: Floats, at: int, top: float) -> Lanes:
    """A term plus `top`, which rounds it to the grid."""
    return fma(share, table[at], top)


@inline
def _change(share: Lanes, before: Floats, table: Floats, at: int, top: float) -> Lanes:
    return _raised(share, table, at, top) - _raised(share, before, at, top)
