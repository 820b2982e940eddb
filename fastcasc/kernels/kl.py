"""Confidence bounds on a Bernoulli mean: the ends of {x : n kl(mean, x) <= level}, rounded outwards.

Ends are asked for one by one, found together in lanes, and then read. None depends on the others in its batch.
"""

from typing import NamedTuple

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, exceeds, lane_array, load, maximum, padded, sqrt, store, where_above
from fastcasc.kernels.elementary import log_one_plus, one_less_decay
from fastcasc.model.checks import Floats

_OUTWARDS = 2.0**-51
_TINY = 1e-100  # stands in for a divisor of 0
_CLOSE = 1e-6  # a last Newton step of this relative size leaves an error of about its square


class IntervalBatch(NamedTuple):
    """Each place seeks the d with kl(mean, mean + d) = divergence. A lower end is the upper end of the failures."""

    mean: Floats
    room: Floats  # 1 - mean
    divergence: Floats
    iterate: Floats
    distance: Floats  # at least that d; working with it keeps its digits when it is tiny


def new_batch(places: int) -> IntervalBatch:
    return IntervalBatch(*lane_array(len(IntervalBatch._fields), places))


@inline
def request_upper(batch: IntervalBatch, place: int, successes: int, trials: int, level: float) -> None:
    """Ask for an upper bound at this place of the batch. There must be at least one trial."""
    batch.mean[place] = successes / trials
    batch.room[place] = (trials - successes) / trials
    batch.divergence[place] = level / trials


@inline
def request_interval(batch: IntervalBatch, place: int, successes: int, trials: int, level: float) -> None:
    """Ask for both bounds, which take this place of the batch and the next."""
    request_upper(batch, place, successes, trials, level)
    request_upper(batch, place + 1, trials - successes, trials, level)


@inline
def upper_end(batch: IntervalBatch, place: int) -> float:
    return min((batch.mean[place] + batch.distance[place]) * (1 + _OUTWARDS), 1.0)


@inline
def interval(batch: IntervalBatch, place: int) -> tuple[float, float]:
    return max(batch.mean[place] * (1 - _OUTWARDS) - batch.distance[place + 1], 0.0), upper_end(batch, place)


@subroutine
def find_ends(batch: IntervalBatch, places: int) -> None:
    """Solve the first so many places.

    The iteration runs on y = -log(1 - d / room), in which kl is convex and has no pole. So a Newton step from any y
    lands outside the interval. Halley's steps lead there, and the result is such a Newton step, wherever they end.
    """
    for place in range(places, padded(places)):
        batch.divergence[place] = 0.0  # or an old problem could keep the loop going
    for first in range(0, places, LANES):
        mean = load(batch.mean, first)
        least = load(batch.divergence, first) / maximum(load(batch.room, first), _TINY)
        # Two terms of the series in the divergence; the root is never under `least`.
        store(batch.iterate, first, maximum(sqrt(2.0 * mean * least) + least * (2.0 - mean) * (1 / 3), least))
    for _ in range(50):
        moving = 0
        for first in range(0, places, LANES):
            moving |= _improve(batch, first)
        if not moving:
            break


@inline
def _improve(batch: IntervalBatch, first: int) -> int:
    """One step for a group of places. Returns a bit for each that moved; the others will never move again."""
    mean = load(batch.mean, first)
    room = maximum(load(batch.room, first), _TINY)
    divergence = load(batch.divergence, first)
    y = load(batch.iterate, first)
    distance = room * one_less_decay(y)
    excess = room * y - mean * log_one_plus(distance / maximum(mean, _TINY)) - divergence
    inverse = 1.0 / distance
    left = room - distance
    step = excess * (mean + distance) * inverse
    # The distance is concave in y, so its tangent errs outwards too.
    outside = (distance - left * step) * (1 + 8 * _OUTWARDS) + mean * room * (4 * _OUTWARDS)
    store(batch.distance, first, where_above(divergence, 0.0, outside, 0.0))
    bend = maximum(1.0 - 0.5 * excess * left * mean * inverse * inverse, 0.5)
    size = maximum(step, 0.0 - step)
    close = _CLOSE * y
    store(batch.iterate, first, where_above(size, close, maximum(y - step / bend, divergence / room), y))
    return exceeds(size, close)
