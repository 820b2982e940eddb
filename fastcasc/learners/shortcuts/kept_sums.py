"""The means of the last step's values, kept from plan to plan where states are few.

An episode changes few of those values, so a sum is cheaper to correct than to repeat. A correction must leave no
trace, or rounding would break ties by history. So each term is rounded to the float64 grid of the largest sum there
can be. On that grid addition is exact: a corrected sum equals a fresh one, to the bit.
"""

from typing import NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, fma, lane_array, load, lowest_bit, padded, splat, store
from fastcasc.kernels.successors import Successors, clicked_groups, entries_of, entry_for
from fastcasc.model.checks import Floats

Four = tuple[float, float, float, float]  # the first and the last are at most H, the others at most H**2


class KeptSums(NamedTuple):
    sums: Floats  # (S, group x 4 x LANES); empty if none are kept
    top: float  # a power of two above H


def new_kept_sums(n_states: int, width: int, horizon: int) -> KeptSums:
    return KeptSums(lane_array(n_states, 4 * padded(width)), 2.0 ** horizon.bit_length())


@inline
def kept_sums(kept: KeptSums, group: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    sums, at = kept.sums, 4 * group
    return load(sums, at), load(sums, at + LANES), load(sums, at + 2 * LANES), load(sums, at + 3 * LANES)


@inline
def sum_afresh(kept: KeptSums, successors: Successors, group: int, values: Floats) -> None:
    """After a row of the group has changed. `values` (S, 4 or more) are the last step's."""
    a = b = c = d = splat(0.0)
    top, square = kept.top, kept.top * kept.top
    for entry in entries_of(successors, group):
        share, value = load(successors.columns, entry * LANES), values[successors.next_state[entry]]
        a, b = a + (fma(share, value[0], top) - top), b + (fma(share, value[1], square) - square)
        c, d = c + (fma(share, value[2], square) - square), d + (fma(share, value[3], top) - top)
    _keep(kept, group, a, b, c, d)


@inline
def correct_sums(kept: KeptSums, successors: Successors, states: int, next_state: int, old: Four, new: Four) -> None:
    """After a state's last values have changed. `states` has a bit for each that can lead there."""
    top, square = kept.top, kept.top * kept.top
    while states:
        state = lowest_bit(states)
        states &= states - 1
        for group in clicked_groups(successors, state):
            entry, is_listed = entry_for(successors, group, next_state)
            if is_listed:
                share = load(successors.columns, entry * LANES)
                a, b, c, d = kept_sums(kept, group)
                a += fma(share, new[0], top) - fma(share, old[0], top)
                b += fma(share, new[1], square) - fma(share, old[1], square)
                c += fma(share, new[2], square) - fma(share, old[2], square)
                d += fma(share, new[3], top) - fma(share, old[3], top)
                _keep(kept, group, a, b, c, d)


@inline
def _keep(kept: KeptSums, group: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    sums, at = kept.sums, 4 * group
    store(sums, at, a)
    store(sums, at + LANES, b)
    store(sums, at + 2 * LANES, c)
    store(sums, at + 3 * LANES, d)
