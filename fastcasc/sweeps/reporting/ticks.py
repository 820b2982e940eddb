"""Ticks for a logarithmic axis whose labels stay apart, however narrow the panel or the range."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, Formatter, Locator, MaxNLocator, NullFormatter, NullLocator

# These lengths are multiples of the font size.
_LETTER = 0.64  # a digit's width
_GAP = 0.7  # between labels
_LINE = 2.0  # a row's height


def set_log_ticks(axis: Axis, values: Sequence[float] = ()) -> None:
    """Put a logarithmic axis's ticks at the `values` that were run, if given, or else at round numbers."""
    axis.set_major_locator(_Roomy(values, matplotlib.rcParams["font.size"]))
    axis.set_major_formatter(_Short())
    axis.set_minor_formatter(NullFormatter())
    if values:
        axis.set_minor_locator(NullLocator())


def _labels(ticks: Sequence[float]) -> list[str]:
    """Write ticks as 0.05, 300 or 20k; or as 10^n, if all are powers of ten and some would be long."""
    powers = np.log10(ticks)
    if np.allclose(powers, powers.round()) and not all(-3.5 < power < 3.5 for power in powers):
        return [rf"$\mathdefault{{10^{{{power:z.0f}}}}}$" for power in powers]
    return [f"{tick:g}" if tick < 1000 else EngFormatter(sep="").format_eng(tick) for tick in ticks]


class _Short(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return _labels(values)


class _Roomy(Locator):
    """Picks ticks whose labels do not overlap. It does so at drawing time, when the panel's size is known."""

    axis: Any

    def __init__(self, values: Sequence[float], font: float) -> None:
        self._values = values
        self._font = font

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())
        run = [value for value in self._values if low <= value <= high]
        choices = itertools.chain([run, run[::2]], _round_numbers(low, high))
        fitting = (ticks for ticks in choices if len(ticks) > 1 and self._apart(ticks, high / low))
        return run if len(run) == 1 else next(fitting, [float(f"{math.sqrt(low * high):.3g}")])

    def _apart(self, ticks: Sequence[float], span: float) -> bool:
        is_x = self.axis.axis_name == "x"
        axes = self.axis.axes
        length = axes.bbox.size[0 if is_x else 1] * 72 / axes.figure.dpi / self._font
        letters = np.array([3.5 if "$" in label else len(label) for label in _labels(ticks)])
        needed = _LETTER * (letters[1:] + letters[:-1]) / 2 + _GAP if is_x else _LINE
        return bool((np.diff(np.log(ticks)) / math.log(span) * length >= needed).all())


def _round_numbers(low: float, high: float) -> Iterator[list[float]]:
    """Yield sets of round numbers between `low` and `high`, from dense to sparse."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    even = (MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high) for count in (5, 3, 2) if high < 5 * low)
    within_decades = ([digit * 10.0**power for power in powers for digit in digits] for digits in ((1, 2, 5), (1, 3)))
    decades = ([10.0**power for power in powers if power % stride == 0] for stride in range(1, len(powers)))
    for ticks in itertools.chain(even, within_decades if high < 1000 * low else (), decades):
        yield [tick for tick in ticks if low <= tick <= high]
