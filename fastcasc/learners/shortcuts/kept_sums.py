"""Keep each action's expectations of the last step's values from plan to plan, in models with few states.

An episode changes few of those values, so a sum is cheaper to correct than to repeat. A correction must leave no
trace, or rounding would break ties by history. So each term is rounded to the float64 grid of the largest sum there
can be. On that grid addition is exact: a corrected sum equals a fresh one, to the bit.
"""

from typing import NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, fma, lane_array, load, lowest_bit, padded, splat, store
from fastcasc.kernels.successors import Successors, clicked_groups, entries_of, entry_for, next_state_of, own_numbers
from fastcasc.model.checks import Floats

SHARE = 0  # the learner's column beside the counts: the share of an action's clicks that led to the entry's state
Four = tuple[float, float, float, float]  # shortfall, square, gap, lower: at most H, H**2, H**2 and H


class KeptSums(NamedTuple):
    sums: Floats  # (S, group x 4 x LANES); empty if none are kept
    top: float  # a power of two above H


def new_kept_sums(n_states: int, width: int, horizon: int) -> KeptSums:
    return KeptSums(lane_array(n_states, 4 * padded(width)), 2.0 ** horizon.bit_length())


@inline
def kept_sums(kept: KeptSums, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    sums = kept.sums
    at = 4 * group
    return load(sums, at), load(sums, at + LANES), load(sums, at + 2 * LANES), load(sums, at + 3 * LANES)


@inline
def sum_afresh(kept: KeptSums, successors: Successors, group: int, values: Floats) -> None:
    """Recompute a group's sums after one of its rows has changed. `values` (S, 4 or more) are the last step's."""
    shortfall = square = gap = lower = splat(0.0)
    top = kept.top
    for entry in entries_of(successors, group):
        share = own_numbers(successors, entry, SHARE)
        value = values[next_state_of(successors, entry)]
        shortfall = shortfall + _term(share, value[0], top)
        square = square + _term(share, value[1], top * top)
        gap = gap + _term(share, value[2], top * top)
        lower = lower + _term(share, value[3], top)
    _keep(kept, group, shortfall, square, gap, lower)


@inline
def correct_sums(kept: KeptSums, successors: Successors, states: int, next_state: int, old: Four, new: Four) -> None:
    """Correct the sums after `next_state`'s last values changed. `states` has a bit for each that leads there."""
    top = kept.top
    while states:
        state = lowest_bit(states)
        states &= states - 1
        for group in clicked_groups(successors, state):
            entry, is_listed = entry_for(successors, group, next_state)
            if is_listed:
                share = own_numbers(successors, entry, SHARE)
                shortfall, square, gap, lower = kept_sums(kept, group)
                shortfall += _change(share, old[0], new[0], top)
                square += _change(share, old[1], new[1], top * top)
                gap += _change(share, old[2], new[2], top * top)
                lower += _change(share, old[3], new[3], top)
                _keep(kept, group, shortfall, square, gap, lower)


@inline
def _term(share: Lanes, value: float, top: float) -> Lanes:
    """share x value, rounded to the grid of `top`."""
    return fma(share, value, top) - top


@inline
def _change(share: Lanes, old: float, new: float, top: float) -> Lanes:
    """The new term less the old."""
    return fma(share, new, top) - fma(share, old, top)


@inline
def _keep(kept: KeptSums, group: int, shortfall: Lanes, square: Lanes, gap: Lanes, lower: Lanes) -> None:
    at = 4 * group
    store(kept.sums, at, shortfall)
    store(kept.sums, at + LANES, square)
    store(kept.sums, at + 2 * LANES, gap)
    store(kept.sums, at + 3 * LANES, lower)
