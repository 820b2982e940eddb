"""The logarithm, the exponential and the sine, in lanes and to a few units in the last place.

The C library takes one number at a time. These also give the same bits on every platform, which it does not.
"""

import math

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, exponent, fma, minimum, power_of_two, splat
from fastcasc.model.checks import Floats

_LOG_2 = math.log(2)
_WHOLE = 1.5 * 2.0**52  # adding it rounds to a whole number

# Taylor coefficients, highest first: of (exp(x) - 1 - x) / x**2 in x, and of
# (sin(x) - x) / x**3 and (2 atanh(x) - 2 x) / x**3 in x**2.
_EXP = np.array([1 / math.factorial(power) for power in range(13, 1, -1)])
_SINE = np.array([(-1) ** (power // 2) / math.factorial(power) for power in range(21, 1, -2)])
_ATANH = np.array([2 / power for power in range(21, 1, -2)])


@inline
def log_one_plus(x: Lanes) -> Lanes:
    """log(1 + x), for -1 < x < 1e300."""
    halvings = exponent((x + 1.0) * math.sqrt(2))
    scale = power_of_two(0.0 - halvings)
    rest = fma(x, scale, scale - 1.0)  # 1 + rest is within a factor of sqrt(2) of 1
    ratio = rest / (rest + 2.0)
    square = ratio * ratio
    return fma(halvings, _LOG_2, fma(ratio * square, _polynomial(_ATANH, square), ratio + ratio))


@inline
def one_less_decay(x: Lanes) -> Lanes:
    """1 - exp(-x), for x >= 0."""
    x = minimum(x, 64.0)
    halvings = fma(x, 1 / _LOG_2, _WHOLE) - _WHOLE
    scale = power_of_two(0.0 - halvings)
    rest = fma(halvings, _LOG_2, 0.0 - x)
    return (1.0 - scale) - scale * fma(rest * rest, _polynomial(_EXP, rest), rest)


@inline
def sine(x: Lanes) -> Lanes:
    """sin(x), for |x| <= pi / 2."""
    return fma(x * x * x, _polynomial(_SINE, x * x), x)


@inline
def _polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """Horner's rule on the odd and the even powers side by side, which halves the latency."""
    odd = splat(coefficients[0])
    even = splat(coefficients[1])
    square = x * x
    for at in range(2, len(coefficients), 2):
        odd, even = fma(odd, square, coefficients[at]), fma(even, square, coefficients[at + 1])
    return fma(odd, x, even)
