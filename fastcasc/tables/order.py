"""The order of a log's rows: by user or session, then by time, then as in the file."""

import contextlib
import math
import warnings
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastcasc.model.checks import Ints
from fastcasc.model.refusals import ASK
from fastcasc.tables import times, values
from fastcasc.tables.cells import Cells, Codes, Mask, as_text
from fastcasc.tables.samples import MISSING, quoted

COARSE = 60  # seconds; times that are rounded to this or more can hide the order of events
_UNITS = 'give the unit, as in time_format="s", "ms", "us", "ns" or "days"'
_COMPACT_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits


def by(*keys: NDArray[Any]) -> Ints:
    """The stable order by the first key, then by the next."""
    spans = [int(key.max()) - int(key.min()) + 1 for key in keys]
    if any(key.dtype.kind == "f" for key in keys) or math.prod(spans) >= 2**63:
        return np.lexsort(keys[::-1])
    packed = keys[0].astype(np.int64) - int(keys[0].min())  # one key sorts several times faster than two
    for key, span in zip(keys[1:], spans[1:], strict=True):
        packed *= span
        packed += key.astype(np.int64, copy=False) - int(key.min())
    return np.argsort(packed, kind="stable")


def by_time(
    cells: Cells, kept: Mask, group: Codes, form: str | None, needs_unit: bool
) -> tuple[Ints, list[times.Times]]:
    """The order of the kept rows, which are in these groups; and each reading of their times."""
    if cells.timestamp is None:
        return by(group), []
    readings = read_times(cells, kept, form, needs_unit)
    order, *others = [by(group, reading.ticks) for reading in readings]
    if others and (differs := order != others[0]).any():
        _refuse(cells, kept, order[differs.argmax()], f"the date {{}} may be day or month first; {times.HINT}")
    return order, readings


def warn_of_ties(cells: Cells, kept: Mask, order: Ints, group: Any, content: Any, reading: times.Times) -> None:
    """Warn if coarse times tie rows of one group that differ in `content`, so that the file's order decides.

    `order`, `group`, `content` and `reading` cover the kept rows only.
    """
    assert cells.timestamp is not None
    seconds = times.grain(reading)
    if seconds < COARSE:
        return
    is_tie = (np.diff(group[order]) == 0) & (np.diff(reading.ticks[order]) == 0) & (np.diff(content[order]) != 0)
    if is_tie.any():
        row = int(np.flatnonzero(kept)[order[1:][is_tie].min()])
        doubt = f"the time {quoted(cells.timestamp[row].as_py())} is rounded to {seconds:,.0f} s or so"
        effect = f"Rows of a user or session that share a time ({np.count_nonzero(is_tie):,} do) go by the file's order"
        warnings.warn(f"{cells.place(row)}: {doubt}. {effect}; export finer times if that is wrong", stacklevel=1)


def _refuse(cells: Cells, kept: Mask, event: Any, cause: str, **remedy: Any) -> NoReturn:
    """Raise `Unreadable` for the kept row number `event`. `cause` may show its time as `{}`."""
    assert cells.timestamp is not None
    row = int(np.flatnonzero(kept)[event])
    cause = cause.replace("{}", quoted(cells.timestamp[row].as_py() or ""), 1)
    raise times.Unreadable(row, f"{cells.place(row)}: {cause}", **(remedy or {"time_format": ASK})) from None


def read_times(cells: Cells, kept: Mask, time_format: str | None, needs_unit: bool) -> list[times.Times]:
    assert cells.timestamp is not None
    column = cells.timestamp if kept.all() else cells.timestamp.filter(kept)
    if isinstance(column.type, pa.BaseExtensionType):  # such as pandas' periods, which count in a unit of their own
        raise times.Unreadable(0, f"the time column holds {column.type}; convert it to dates or numbers")
    try:
        readings = times.read(column, time_format)
    except times.Unreadable as error:
        cause = f"the time {error} cannot be read; mend or delete the row"
        if str(error)[1:-1].lower() in MISSING:
            _refuse(cells, kept, error.row, cause + values.SKIP, skip_incomplete=True)
        _refuse(cells, kept, error.row, f"{cause}, or {times.HINT}")
    ticks, unit, _ = readings[0]
    if unit is not None:
        return readings

    def refuse(event: Any, cause: str) -> None:
        _refuse(cells, kept, event, f"the time {{}} {cause}; mend the row, or {_UNITS}")

    if (rounded := _first_rounded(column)) is not None:
        refuse(rounded, "may have lost digits")
    low, high = ticks.min(), ticks.max()
    if not needs_unit:
        return readings
    if (form := _COMPACT_DATES.get(len(str(low)))) and str(low)[:2] in ("19", "20"):
        with contextlib.suppress(times.Unreadable):
            return times.read(column, form)
    unit = times.likely_unit(low)
    if unit != times.likely_unit(high):
        middle = np.median(ticks)
        refuse(ticks.argmax() if middle < 1e11 else ticks.argmin(), "seems to be in another unit than the rest")
    if 30_000 < low <= high < 60_000:
        if ticks.dtype.kind == "f":
            refuse(0, "may be a spreadsheet's count of days")
        warnings.warn(f"the times are read as seconds, but could be a spreadsheet's days; {_UNITS}", stacklevel=1)
    return [times.Times(ticks, unit, f"numbers, in {unit} (inferred)")]


def _first_rounded(column: pa.ChunkedArray) -> int | None:
    """Find the first row whose time has lost digits, as when a spreadsheet saves it as 1.43E+12."""
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        suspects = pc.match_substring(column, "E+")
        for row in pc.indices_nonzero(suspects)[:1000].to_pylist():
            if "E+" in values.in_plain_digits(as_text(column[row : row + 1].combine_chunks())[0].as_py()):
                return row
    return None
