"""Cells as timed events, in the order in which each user or session had them."""

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastcasc.model.checks import Floats
from fastcasc.tables import scales, times, values
from fastcasc.tables.cells import Cells, Coded, Mask, as_text
from fastcasc.tables.columns import EVENTS as SCHEMA
from fastcasc.tables.columns import quoted
from fastcasc.tables.reader import Options, facts_of

__all__ = ["SCHEMA", "Events", "interpret"]

_UNITS = 'give the unit, as in time_format="s", "ms", "us", "ns" or "days"'
_COMPACT_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits


@dataclass(frozen=True)
class Events:
    """A row per event: by session or user, then by time, then by order in the file. A lower code means a lower id."""

    item: Coded
    # For each way to read the dates, seconds since the event before; infinite where a user or a session begins.
    pauses: list[Floats]
    mean_rating: Floats | None  # for each item, as a share of the scale; NaN if it has none
    facts: dict[str, str]


def interpret(cells: Cells, options: Options) -> Events:
    empty = cells.empty_rows()
    kept, rated = ~empty, np.zeros_like(empty)
    if "rating" in cells.columns:
        numbers, missing, marked = scales.values(cells, options)
        rated = ~(missing | marked)
        kept = rated if options.skip_unrated else kept
    if not kept.any():
        raise ValueError("there are no events")
    role = "session" if "session" in cells.columns else "user"
    group, item = (values.ids(cells, cells.columns[name], name, kept) for name in (role, "item"))
    values.warn_of_slips(cells, item, "item", kept)
    values.warn_of_slips(cells, group, role, kept)
    if {"session", "user"} <= cells.columns.keys():
        _warn_of_shared_sessions(cells, group, kept)

    mean_rating, facts = None, {"scale": "no ratings: every click pays 1"}
    if rated.any():
        try:
            scale = scales.find(cells, numbers, rated, options)
        except ValueError as error:
            raise ValueError(f"""{error}. With columns={{"rating": ""}} every click pays 1""") from None
        if options.unrated is None and (blank := kept & ~rated).any():
            found = f"{cells.place(int(blank.argmax()))}: an event with no rating counts, but not in its item's mean"
            warnings.warn(f"{found}; unrated=[] confirms that, and skip_unrated=True drops such events", stacklevel=1)
        rated_item, total = item.at(rated), np.zeros(len(item.texts))
        np.add.at(total, rated_item.codes, numbers[cells.columns["rating"].codes[rated]])
        with np.errstate(invalid="ignore"):
            mean_rating, facts = scale.share(total / rated_item.tally()).clip(0, 1), {"scale": str(scale)}
        del rated_item

    if not kept.all():
        group, item = group.at(kept), item.at(kept)
    counts = {
        "rows": len(empty) - empty.sum(),
        "empty rows skipped": cells.empty_lines + empty.sum(),
        "unrated rows skipped": (~kept).sum() - empty.sum(),
        "events": len(item.codes),
        "events with a rating": rated.sum(),
        **({"users": np.count_nonzero(group.tally())} if role == "user" else {}),
        "items": np.count_nonzero(item.tally()),
    }
    readings = _read_times(cells, kept, options.time_format, needs_unit=role == "user")
    facts["times"] = " or ".join(reading.form for reading in readings)
    order, *others = [_order(group.codes, reading.ticks) for reading in readings]
    if others and (differs := order != others[0]).any():
        place, text = _cell(cells, kept, order[differs.argmax()])
        raise ValueError(f"{place}: the date {text} may be day or month first; {times.HINT}")
    is_first = np.append(True, np.diff(group.codes[order]) != 0)
    del group
    item, pauses = item.at(order), []
    while readings:
        pause = np.zeros(len(order))
        ticks, unit, _ = readings.pop()
        if role == "user":
            ticks = ticks[order]
            np.subtract(ticks[1:], ticks[:-1], out=pause[1:])
            pause /= times.PER_SECOND[unit or "s"]
        pause[is_first] = np.inf
        pauses.append(pause)
    return Events(item, pauses, mean_rating, facts_of(cells, counts) | facts)


def _order(group: NDArray[Any], ticks: NDArray[Any]) -> NDArray[Any]:
    span = int(ticks.max()) - int(ticks.min()) + 1
    if ticks.dtype.kind == "f" or span * (int(group.max()) + 1) >= 2**63:
        return np.lexsort((ticks, group))
    keys = group.astype(np.int64)  # one key sorts several times faster than two
    keys *= span
    keys -= ticks.min()
    keys += ticks
    return np.argsort(keys, kind="stable")


def _cell(cells: Cells, kept: Mask, event: Any) -> tuple[str, str]:
    """The place and the time of an event, for a message."""
    assert cells.timestamp is not None
    row = int(np.flatnonzero(kept)[event])
    return cells.place(row), quoted(cells.timestamp[row].as_py() or "")


def _read_times(cells: Cells, kept: Mask, time_format: str | None, needs_unit: bool) -> list[times.Times]:
    assert cells.timestamp is not None
    column = cells.timestamp if kept.all() else cells.timestamp.filter(kept)
    if isinstance(column.type, pa.BaseExtensionType):  # such as pandas' periods, which count in a unit of their own
        raise ValueError(f"the time column holds {column.type}; convert it to dates or numbers")
    try:
        readings = times.read(column, time_format)
    except times.Unreadable as error:
        remedy = f"mend or delete the row, or {times.HINT}"
        raise ValueError(f"{_cell(cells, kept, error.row)[0]}: the time {error} cannot be read; {remedy}") from None
    ticks, unit, _ = readings[0]
    if unit is not None:
        return readings

    def refuse(event: Any, cause: str) -> None:
        place, text = _cell(cells, kept, event)
        raise ValueError(f"{place}: the time {text} {cause}; mend the row, or {_UNITS}")

    if (rounded := _first_rounded(column)) is not None:
        refuse(rounded, "may have lost digits")
    low, high = ticks.min(), ticks.max()
    if not needs_unit:
        return readings
    if (form := _COMPACT_DATES.get(len(str(low)))) and str(low)[:2] in ("19", "20"):
        with contextlib.suppress(times.Unreadable):
            return times.read(column, form)
    # Since 1973, a count of seconds since 1970 has had 9 to 11 digits, and each finer unit has three more.
    unit, finest = (("s", "ms", "us", "ns")[np.searchsorted([1e11, 1e14, 1e17], end, "right")] for end in (low, high))
    if unit != finest:
        middle = np.median(ticks)
        refuse(ticks.argmax() if middle < 1e11 else ticks.argmin(), "seems to be in another unit than the rest")
    if 30_000 < low <= high < 60_000:
        if ticks.dtype.kind == "f":
            refuse(0, "may be a spreadsheet's count of days")
        warnings.warn(f"the times are read as seconds, but could be a spreadsheet's days; {_UNITS}", stacklevel=1)
    return [times.Times(ticks, unit, f"numbers, in {unit} (inferred)")]


def _first_rounded(column: pa.ChunkedArray) -> int | None:
    """A spreadsheet saves a long number as 1.43E+12."""
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        suspects = pc.match_substring(column, "E+")
        for row in pc.indices_nonzero(suspects)[:1000].to_pylist():
            if "E+" in values.in_plain_digits(as_text(column[row : row + 1].combine_chunks())[0].as_py()):
                return row
    return None


def _warn_of_shared_sessions(cells: Cells, session: Coded, kept: Mask) -> None:
    """Some logs number the sessions of each user from 1."""
    user = cells.columns["user"]
    known = kept & ~user.rows(values.is_missing(user.texts))
    owner = np.zeros(len(session.texts), np.int32)
    owner[session.codes[known]] = user.codes[known]
    if (shared := known & (owner[session.codes] != user.codes)).any():
        row = int(shared.argmax())
        found = f"{cells.place(row)}: the session {quoted(session.text(row))} has events of several users"
        warnings.warn(f"""{found}; to go by users and pauses, give columns={{"session": ""}}""", stacklevel=1)
