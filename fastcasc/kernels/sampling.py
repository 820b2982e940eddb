"""Random draws from a generator that is just an array, so that a checkpoint holds it like any other.

The generator is NumPy's SFC64, bit for bit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import Lanes, exceeds, fma, gather, maximum, splat, sqrt, uniform_lanes, where_above
from fastcasc.kernels.elementary import log_one_plus, sine
from fastcasc.model.checks import Floats

Rng = NDArray[np.uint64]


def bit_generator(seed: int, stream: int) -> np.random.SFC64:
    """Streams of one seed are independent: 0 is the simulated user's, 1 the learner's, 2 the items' order."""
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream,)))


def generator(seed: int, stream: int = 0) -> Rng:
    state = np.empty(4, np.uint64)
    state[:] = bit_generator(seed, stream).state["state"]["state"]
    return state


@inline
def random_bits(rng: Rng) -> int:
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    bits = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    rng[3] = counter + np.uint64(1)
    return int64(bits)


@inline
def uniform(rng: Rng) -> float:
    """A draw from [0, 1)."""
    return float(random_bits(rng) >> 11 & 2**53 - 1) * 2.0**-53


@subroutine
def binomial(rng: Rng, trials: int, chance: float) -> int:
    """An exact draw for up to 2**53 trials, in bounded expected time."""
    rare = min(chance, 1 - chance)
    if trials == 0 or rare <= 0:
        count = 0
    elif trials * rare < 16:
        count = _binomial_by_inversion(rng, trials, rare)
    else:
        count = _binomial_by_rejection(rng, trials, rare)
    return count if chance <= 0.5 else trials - count


@inline
def _binomial_by_inversion(rng: Rng, trials: int, chance: float) -> int:
    while True:
        draw = uniform(rng)
        if draw < 1 - trials * chance:  # at most the chance of no success
            return 0
        # log1p, because 1 - chance would lose the digits of a tiny chance
        mass = math.exp(trials * math.log1p(-chance))
        odds = chance / (1 - chance)
        for count in range(min(trials, 200) + 1):
            if draw < mass:
                return count
            draw -= mass
            mass *= odds * (trials - count) / (count + 1)
        # Rounding left the masses short of the draw: take another.


@inline
def _binomial_by_rejection(rng: Rng, trials: int, chance: float) -> int:
    """Transformed rejection with a squeeze (Hörmann's BTRS), for a mean of 10 or more."""
    mean = trials * chance
    deviation = math.sqrt(mean * (1 - chance))
    slope = 1.15 + 2.53 * deviation
    tails = -0.0873 + 0.0248 * slope + 0.01 * chance
    base = math.floor(mean)  # kept apart, so that a huge mean does not round the offset
    while True:
        across, height = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(across)
        offset = (2 * tails / edge + slope) * across + (mean - base) + 0.5
        if not -base <= offset < trials - base + 1:
            continue
        count = base + math.floor(offset)
        if edge >= 0.07 and height * slope <= 0.92 * slope - 4.2:
            return count
        height *= (2.83 + 5.1 / slope) * deviation / (tails / (edge * edge) + slope)
        if math.log(height) <= log_mass_ratio(trials, chance, count, math.floor((trials + 1) * chance)):
            return count


@inline
def log_mass_ratio(trials: int, chance: float, count: int, mode: int) -> float:
    """log(P(count) / P(mode)) by Stirling's series, arranged so that no term grows with `trials`."""
    shift = count - mode
    rest = trials - count + 1
    ratio = shift * math.log(chance * rest / ((1 - chance) * (count + 1)))
    ratio += (trials - mode + 0.5) * math.log1p(shift / rest) - (mode + 0.5) * math.log1p(shift / (mode + 1))
    return ratio + _stirling(mode) + _stirling(trials - mode) - _stirling(count) - _stirling(trials - count)


_STIRLING = np.array([math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(math.tau) / 2 for x in range(1, 33)])


@subroutine
def _stirling(count: int) -> float:
    """What Stirling's formula misses of log(count!)."""
    if count < len(_STIRLING):
        return _STIRLING[count]
    x = 1 / (count + 1)
    return x * (1 / 12 - x * x * (1 / 360 - x * x * (1 / 1260 - x * x / 1680)))


@inline
def normal(rng: Rng) -> float:
    """A standard normal draw, as a ratio of uniforms."""
    while True:
        below = 1 - uniform(rng)
        ratio = 1.7155277699214136 * (uniform(rng) - 0.5) / below  # sqrt(8 / e)
        square = ratio * ratio
        # The first bound is a tangent of the second, and mostly saves computing the logarithm.
        if square <= 5 - 5.1361016667509665 * below or square <= -4 * math.log(below):
            return ratio


@subroutine
def gamma(rng: Rng, shape: float) -> float:
    """A Gamma(shape) draw of scale 1."""
    while shape < 1:  # rejection under x**(shape - 1) up to 1, and exp(-x) beyond
        top = 1 + shape / math.e
        area, height = top * uniform(rng), uniform(rng)
        if area <= 1:
            draw = area ** (1 / shape)
            if height <= 1 - draw or height <= math.exp(-draw):
                return draw
        else:
            draw = -math.log((top - area) / shape)
            if height <= draw ** (shape - 1):
                return draw
    centre = shape - 1 / 3  # Marsaglia and Tsang's cube of a normal
    spread = 1 / math.sqrt(9 * centre)
    while True:
        z = normal(rng)
        step = spread * z
        if step <= -1:
            continue
        growth = step * (3 + step * (3 + step))
        height = uniform(rng)
        if height < 1 - 0.0331 * z**4 or math.log(height) < z * z / 2 + centre * (3 * math.log1p(step) - growth):
            return centre * (1 + step) ** 3


@inline
def beta(rng: Rng, first: float, second: float) -> float:
    """A Beta draw, for parameters that add up to at least 1."""
    left = gamma(rng, first)
    return left / (left + gamma(rng, second))


@inline
def gamma_lanes(rng: Rng, shapes: Lanes) -> Lanes:
    """A Gamma draw in each lane, as in `gamma`, for shapes of 1 and more; 0 for a shape of 0."""
    centre = maximum(shapes, 1.0) - 1 / 3
    spread = 1.0 / sqrt(9.0 * centre)
    draws = splat(0.0)
    key = random_bits(rng)
    index = 0
    while exceeds(shapes, 0.0):  # a lane's shape is cleared once it has its draw
        radius = sqrt(-2.0 * log_one_plus(0.0 - uniform_lanes(key, index)))
        z = radius * sine(np.pi * (uniform_lanes(key, index + 1) - 0.5))  # Box and Muller's normal
        step = maximum(spread * z, 2.0**-53 - 1)
        growth = step * (3.0 + step * (3.0 + step))
        ceiling = where_above(spread * z, -1.0, 0.5 * z * z + centre * (3.0 * log_one_plus(step) - growth), -np.inf)
        accepted = where_above(ceiling, log_one_plus(0.0 - uniform_lanes(key, index + 2)), shapes, 0.0)
        draws = where_above(accepted, 0.0, centre * (1.0 + step) * (1.0 + step) * (1.0 + step), draws)
        shapes = shapes - accepted
        index += 3
    return draws


@inline
def flat_dirichlet_mean(key: int, share: Lanes, values: Floats) -> Lanes:
    """`share` times the mean of `values` (S,) under a Dirichlet(1/S) draw, one for each lane. A key names the draws.

    Such a draw is a stick broken at uniform fractions, each piece going to a uniform state.
    """
    mean = splat(0.0)
    index = 0
    while exceeds(share, 2.0**-53):
        piece = share * uniform_lanes(key, index)
        mean = fma(piece, gather(values, 0, uniform_lanes(key, index + 1) * len(values)), mean)
        share = share - piece
        index += 2
    return mean
