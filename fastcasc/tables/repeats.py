"""Of a user's ratings of one item, the latest counts."""

import contextlib
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from fastcasc.model.checks import Ints
from fastcasc.tables.cells import Cells, Coded, Mask, quoted
from fastcasc.tables.values import GROUPED, is_missing, matches

_HINT = """give its form, as in time_format="%d/%m/%Y", or go by file order with columns={"timestamp": ""}"""


def replaced(cells: Cells, user: Coded, item: Coded, kept: Mask, time_format: str | None) -> Ints:
    """The rows that a later one replaces."""

    def pairs(rows: Any) -> Ints:
        keys = user.codes[rows].astype(np.int64)
        keys *= len(item.texts)
        keys += item.codes[rows]
        return keys

    keys = pairs(kept)
    keys.sort()
    repeated = pa.array(keys[1:][keys[1:] == keys[:-1]])
    del keys
    if not len(repeated):
        return np.empty(0, np.int64)
    rows = np.flatnonzero(np.asarray(pc.is_in(pairs(slice(None)), repeated)) & kept)
    keys, rating = pairs(rows), cells.rating.codes[rows]

    def earlier(times: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
        """The rows to drop, and the rating that is left of each pair. The sort is stable, so file order breaks ties."""
        order = np.lexsort((times, keys))
        is_last = np.append(np.diff(keys[order]) != 0, True)
        return rows[order[~is_last]], rating[order[is_last]]

    dropped, last_rating = earlier(rows)
    pair = np.unique(keys, return_inverse=True)[1]
    # Times are read only where they matter, so that an odd date elsewhere stops nothing.
    disputed = np.isin(pair, pair[rating != last_rating[pair]])
    if cells.timestamp is None or not disputed.any():
        return dropped
    outcomes = []
    for reading in _readings(cells, cells.timestamp, rows[disputed], time_format):
        times = np.zeros(len(rows), reading.dtype)
        times[disputed] = reading
        outcomes.append(earlier(times))
    if (differs := (outcomes[0][1] != outcomes[-1][1])[pair]).any():
        row = int(rows[differs.argmax()])
        date = quoted(cells.timestamp[row].as_py())
        raise ValueError(f"{cells.place(row)}: a repeated rating's date, {date}, may be day or month first; {_HINT}")
    return outcomes[0][0]


def _readings(cells: Cells, column: pa.ChunkedArray, rows: Ints, time_format: str | None) -> list[NDArray[Any]]:
    """The times of these rows as numbers: twice over, if day and month could be either way round."""
    mask = np.zeros(len(column), bool)
    mask[rows] = True
    texts = _as_text(column.filter(mask))
    missing = is_missing(texts)
    if missing.all():
        return [rows]
    unread = missing
    if not missing.any():
        if time_format is None and (numbers := _numbers(texts)) is not None:
            return [numbers]
        forms = [time_format] if time_format else _forms(texts[0].as_py())
        # A day past the 12th elsewhere in the column rules one form out.
        others = _as_text(column[:10_000])
        misfits = [_dates(others, form).isna().sum() for form in forms]
        dates = [_dates(texts, form) for form, count in zip(forms, misfits, strict=True) if count == min(misfits)]
        if readings := [found.asi8 for found in dates if not found.hasnans]:
            return readings
        unread = dates[0].isna()
    first = int(unread.argmax())
    time = quoted(texts[first].as_py())
    raise ValueError(f"{cells.place(int(rows[first]))}: a repeated rating's time, {time}, cannot be read; {_HINT}")


def _as_text(times: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_timestamp(times.type):
        times = times.cast(pa.int64())
    return pc.utf8_trim_whitespace(times.cast(pa.string()).fill_null("")).combine_chunks()


def _numbers(texts: pa.Array) -> NDArray[Any] | None:
    if matches(texts, GROUPED).all():
        texts = pc.replace_substring_regex(texts, r"[^\d]", "")
    for kind in (pa.int64(), pa.float64()):  # integers first: floats cannot tell nanoseconds apart
        with contextlib.suppress(pa.ArrowInvalid):
            return pc.replace_substring(texts, ",", ".").cast(kind).to_numpy()
    return None


def _forms(example: str) -> list[str]:
    if re.match(r"\d{4}[-/.]", example):
        return ["ISO8601"]
    with warnings.catch_warnings(action="ignore"):  # pandas warns when the example allows only the other order
        forms = {guess_datetime_format(example, dayfirst=dayfirst) for dayfirst in (False, True)}
    return sorted(forms - {None}) or ["ISO8601"]


def _dates(texts: pa.Array, form: str) -> Any:
    return pd.to_datetime(texts.to_numpy(zero_copy_only=False), format=form, utc=True, errors="coerce")
