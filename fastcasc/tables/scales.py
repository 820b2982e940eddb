"""What a column of ratings means: which rows have one, and on what scale."""

import warnings
from typing import NamedTuple

import numpy as np

from fastcasc.model.checks import Floats
from fastcasc.model.refusals import ASK
from fastcasc.tables.cells import Cells, Mask
from fastcasc.tables.options import Options
from fastcasc.tables.values import is_missing, matches, number

SCALES = (1, 5, 10, 20, 100)
MANY = 1000  # ratings; among fewer, the top of the scale may be absent by chance


class Scale(NamedTuple):
    low: float
    high: float
    inferred: bool

    def share(self, rating: Floats) -> Floats:
        return (rating - self.low) / (self.high - self.low)

    def __str__(self) -> str:
        return f"{self.low:g} to " * (self.low != 0) + f"{self.high:g} ({'inferred' if self.inferred else 'given'})"


def values(cells: Cells, options: Options) -> tuple[Floats, Mask, Mask]:
    """The value of each text of the rating column; the rows that have none; and those that `unrated` marks."""
    column = cells.columns["rating"]
    numbers = np.array([number(text) for text in column.texts.to_pylist()], dtype=np.float64)
    return numbers, column.rows(is_missing(column.texts)), column.rows(np.isin(numbers, options.unrated or []))


def find(cells: Cells, numbers: Floats, rated: Mask, options: Options) -> Scale:
    """Return the scale, given or inferred, and refuse any rating of the `rated` rows that is not on it."""
    column = cells.columns["rating"]
    tally = column.at(rated).tally()

    def refuse(marked: Mask, cause: str, option: str = "scale") -> None:
        if (marked & (tally > 0)).any():
            cells.refuse(column.rows(marked) & rated, column, cause, **{option: ASK})

    remedy = "mend the row, or set columns= if it is another column"
    refuse(np.isnan(numbers), f"the rating {{}} is not a number; {remedy}", "columns")
    present = numbers[tally > 0]
    marks = "if it means not rated, name it in unrated="
    low, high = options.scale or (0, None)
    if low == 0:
        refuse(
            numbers < 0, f"the rating {{}} is negative; give both ends of the scale, as in scale=(-10, 10), or {marks}"
        )
    if high is not None:
        given = f"scale=({low:g}, {high:g})" if low else f"scale={high:g}"
        refuse(numbers < low, f"the rating {{}} is below {given}; {marks}")
        refuse(numbers > high, f"the rating {{}} is above {given}; {marks}")
        if high >= 1000:
            refuse(matches(column.texts, r"[1-9]\d{0,2},\d{3}"), "the comma in {} may mark thousands; remove it")
    else:
        top = present.max()
        settle = f"give the top of the scale, as in scale=5, or mend the row, or {marks}; columns= sets another column"
        high = next((usual for usual in SCALES if 0.8 * usual <= top <= usual), 0)
        if not high:
            refuse(numbers == top, f"the highest rating, {{}}, is near the top of no usual scale; {settle}")
        # One mistyped rating must not double the scale, and so halve every attraction.
        lower = max([0, *(other for other in SCALES if other < high)])
        if lower and 100 * tally[numbers > lower].sum() < tally.sum():
            refuse(numbers > lower, f"the rating is {{}}, but over 99% are at most {lower}; {settle}")
        if top < high and top.is_integer():  # no scale ends at 4.5 or 0.98
            high = _short_of_the_usual(present, tally[tally > 0], high)
    if options.unrated is None and 2 * tally[numbers == 0].sum() > tally.sum() and not np.isin(present, (0, 1)).all():
        doubt = "most ratings are 0, which counts as a rating"
        warnings.warn(f"{doubt}; give unrated=0 if it means not rated, or unrated=[] if it does not", stacklevel=1)
    return Scale(float(low), float(high), options.scale is None)


def _short_of_the_usual(ratings: Floats, tally: np.ndarray, usual: float) -> float:
    """Choose the scale's top when the highest rating is below `usual`: that rating if it is common, else `usual`."""
    top = ratings.max()
    stands_apart = top >= 9 and not (ratings[ratings < top] >= 0.7 * top).any()  # as 99 for "no answer" does
    is_common = tally.sum() >= MANY and 20 * tally[ratings == top].sum() >= tally.sum()
    scale = top if is_common and not stands_apart else usual
    doubt = f"the highest rating is {top:g}, and the top of the scale is taken as {scale:g}; scale= sets it"
    warnings.warn(doubt + f", and unrated={top:g} says that it means not rated" * bool(stands_apart), stacklevel=1)
    return scale
