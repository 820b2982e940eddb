"""A column of times, as numbers that can be sorted and subtracted."""

import contextlib
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from fastcasc.model.refusals import Refusal
from fastcasc.tables.cells import as_text
from fastcasc.tables.samples import quoted
from fastcasc.tables.values import GROUPED, matches, number

HINT = 'give its form, as in time_format="%d/%m/%Y"'
PER_SECOND = {"days": 1 / 86_400, "s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # the units that time_format can name

_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %H:%M:%S %Z", " %H:%M:%S.%f %Z", ", %H:%M:%S"]
_CLOCKS += [" %I:%M %p", " %I:%M:%S %p", " %I:%M%p", ", %I:%M %p", ", %I:%M:%S %p"]
_ISO = "ISO8601"


class Times(NamedTuple):
    ticks: NDArray[Any]
    unit: str | None  # a key of PER_SECOND; None for numbers whose unit is unknown
    form: str


class Unreadable(Refusal):
    def __init__(self, row: int, message: str, **remedy: Any) -> None:
        super().__init__(message, **remedy)
        self.row = row


def read(column: pa.ChunkedArray, time_format: str | None, context: pa.ChunkedArray | None = None) -> list[Times]:
    """Each reading that fits every row: two, if day and month could be either way round.

    context: other times of the same file, where a day past the 12th can rule one reading out.
    """
    kind = column.type
    if pa.types.is_date(kind):
        kind = pa.timestamp("ms")
        column = column.cast(kind)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return [Times(_convert(column, lambda chunk: chunk.cast(pa.int64())), kind.unit, "typed times")]
    if pa.types.is_nested(kind):
        raise Unreadable(0, quoted(column[0]))
    example = as_text(column[:1].combine_chunks())[0].as_py()
    if time_format in PER_SECOND or (time_format is None and _is_number(example)):
        return [Times(_convert(column, _numbers), time_format, "numbers")]

    candidates = [[time_format]] if time_format else list(map(_with_either_month_name, _forms(example)))
    if context is not None and len(candidates) > 1:
        misfits = [_dates(context.combine_chunks(), forms).null_count for forms in candidates]
        candidates = [forms for forms, count in zip(candidates, misfits, strict=True) if count == min(misfits)]
    readings = []
    failures = []
    for forms in candidates:
        try:
            readings.append(Times(_convert(column, partial(_dates, forms=forms)), "us", forms[0]))
        except Unreadable as error:
            failures.append(error)
    if not readings:
        raise max(failures, key=lambda error: error.row)
    if not time_format and "%y" in readings[0].form and _could_start_with_the_year(column):
        doubt = f"dates such as {quoted(example)} are read with the year last, but it could be first"
        warnings.warn(f"{doubt}; time_format= sets that", stacklevel=1)
    return readings


def likely_unit(number: Any) -> str:
    """Guess the unit of a Unix time from its size.

    Since 1973 it has had 9 to 11 digits in seconds, and three more in each finer unit.
    """
    return ("s", "ms", "us", "ns")[np.searchsorted([1e11, 1e14, 1e17], number, "right")]


def in_seconds(times: Times) -> NDArray[np.float64]:
    return times.ticks / PER_SECOND[times.unit or likely_unit(times.ticks.max(initial=0))]


def grain(times: Times) -> float:
    """Estimate the step, in seconds, to which the times were rounded; 0 if no rounding shows."""
    ticks = times.ticks[:: max(1, len(times.ticks) // 10_000)]
    if times.unit is None and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4})?", str(ticks.min())):  # spelled dates
        return 86_400 if ticks.min() < 1e8 else 60
    seconds = in_seconds(times._replace(ticks=ticks))
    whole = np.round(seconds)
    found = float(np.gcd.reduce(whole.astype(np.int64))) if (abs(seconds - whole) < 1e-3).all() else 0
    some = ticks[:: max(1, len(ticks) // 200)]
    single = some.astype(np.float32)
    if (single == some).all() or (single.astype(str).astype(float) == some).all():  # float32, or as it is printed
        return max(found, float(np.spacing(single.max())) * seconds.max() / max(ticks.max(), 1))
    return found


def _convert(column: pa.ChunkedArray, convert: Callable[[pa.Array], pa.Array]) -> NDArray[Any]:
    """Convert a chunk at a time, which saves memory and stops at the first bad row. `convert` makes those null."""
    ticks = np.empty(len(column), np.int64)
    start = 0
    for chunk in column.chunks:
        part = convert(chunk)
        if part.null_count:
            row = pc.index(part.is_null(), True).as_py()
            raise Unreadable(start + row, quoted(as_text(chunk[row : row + 1])[0]))
        if pa.types.is_floating(part.type) and ticks.dtype != np.float64:
            ticks = ticks.astype(np.float64)
        ticks[start : start + len(part)] = part.to_numpy()
        start += len(part)
    return ticks


def _is_number(text: str) -> bool:
    return number(text) is not None or bool(re.fullmatch(GROUPED, text))


def _numbers(chunk: pa.Array) -> pa.Array:
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return chunk.cast(pa.int64())  # integers first: floats cannot tell nanoseconds apart
    if pa.types.is_floating(chunk.type):
        return pc.if_else(pc.is_finite(chunk), chunk, None)
    texts = as_text(chunk)
    with contextlib.suppress(pa.ArrowInvalid):
        return texts.cast(pa.int64())  # succeeds if only surrounding spaces were in the way
    grouped = matches(texts, GROUPED)
    has_thousands = bool(matches(texts.filter(grouped), r"\d+((\D\d+){2,}|[^\d.,]\d+)").any())
    if not has_thousands and grouped.all():  # 12,345 and 12.345 mean either, by country
        has_thousands = not matches(texts, r".*\..*").any()
        mark = "comma is taken to mark thousands" if has_thousands else "point is taken as a decimal point"
        warnings.warn(f"in the times, the {mark}; if that is wrong, save them as plain numbers", stacklevel=1)
    if has_thousands:
        texts = pc.if_else(grouped, pc.replace_substring_regex(texts, r"[^\d]", ""), texts)
    with contextlib.suppress(pa.ArrowInvalid):
        return texts.cast(pa.int64())
    with contextlib.suppress(pa.ArrowInvalid):
        return _numbers(pc.replace_substring(texts, ",", ".").cast(pa.float64()))
    return pa.array([number(text) for text in texts.to_pylist()], pa.float64())


def _forms(example: str) -> list[list[str]]:
    """For each order of day and month that the example allows, the forms that its column may mix."""
    if found := re.match(r"\d{4}([-/.])", example):
        return [[_ISO, *(found[1].join(["%Y", "%m", "%d"]) + clock for clock in _CLOCKS)]]
    with warnings.catch_warnings(action="ignore"):  # pandas warns when the example allows only the other order
        guesses = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in (False, True)} - {None}
    guesses = {guess.replace("%B", "%b") for guess in guesses}
    if found := re.match(r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\1(\d{4}|\d\d)\b", example):
        # pandas guesses neither two-digit years nor most 12-hour clocks.
        year = "%Y" if len(found[3]) == 4 else "%y"
        orders = [["%d", "%m"], ["%m", "%d"]] if found[2].isdigit() else [["%d", "%b"]]
        days = [found[1].join([*order, year]) for order in orders]
        return [[day + clock for clock in _CLOCKS] + [g for g in guesses if g.startswith(day)] for day in days]
    if found := re.match(r"[A-Za-z]{3}([a-z]*) \d\d?(,?) \d{4}", example):
        return [[f"%b %d{found[2]} %Y{clock}" for clock in _CLOCKS] + sorted(guesses)]
    return [[guess] for guess in sorted(guesses)] or [[_ISO]]


def _with_either_month_name(forms: list[str]) -> list[str]:
    """Give each form with short and with long month names, since an example in "May" fits both."""
    return list(dict.fromkeys(re.sub("%[bB]", month, form) for form in forms for month in ("%b", "%B")))


def _dates(chunk: pa.Array, forms: Sequence[str]) -> pa.Array:
    """Microseconds since 1970, by the first form that fits."""
    texts = as_text(chunk)
    for zone in (None, "UTC") if forms[0] == _ISO else ():
        with contextlib.suppress(pa.ArrowInvalid):  # many times faster than pandas, but stricter
            return texts.cast(pa.timestamp("us", zone)).cast(pa.int64())
    encoded = pc.replace_substring_regex(texts, "[\xa0\u202f]", " ").dictionary_encode()
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
    dates = np.full(len(distinct), "NaT", "datetime64[us]")
    has_digit = np.asarray(pc.match_substring_regex(encoded.dictionary, r"\d"))  # pandas would read "now" and "today"
    for form in forms:
        if (left := np.isnat(dates) & has_digit).any():
            dates[left] = pd.to_datetime(distinct[left], format=form, utc=True, errors="coerce").tz_localize(None)
    return pa.array(dates.view(np.int64), mask=np.isnat(dates)).take(encoded.indices)


def _could_start_with_the_year(column: pa.ChunkedArray) -> bool:
    pattern = r"\d\d[-/.](0?[1-9]|1[0-2])[-/.](0[1-9]|[12]\d|3[01])(\D.*)?"
    return all(matches(as_text(chunk), pattern).all() for chunk in column.chunks)
