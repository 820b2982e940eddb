"""Rebuilding lists from a log that has a row for each item shown."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from fastcasc.model.checks import Ints
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import order, schemas, times, values
from fastcasc.tables.cells import Cells, Coded, Entries, Mask
from fastcasc.tables.options import Options

_SAMPLED = "so no list can be rebuilt, as when rows are sampled; export whole lists, or set 'list' in columns="


class _Grouping(NamedTuple):
    rows: Ints  # the row numbers, sorted by list and place
    starts: Mask  # for each of `rows`, whether it starts a list
    broken: Mask  # for each of `rows`, whether its position skips or repeats a place


def rebuild(cells: Cells, options: Options) -> tuple[Mask, Entries, Entries]:
    """The first row of each list, the items shown, and the items clicked. A list that is skipped has no items."""
    item = cells.columns["item"]
    is_click, is_blank = _clicks(cells)
    lacking = is_blank | item.rows(values.absent(item.texts, "item"))
    if not options.skip_incomplete:
        cause = f"the item {{}} or its click is missing; fill it in{values.SKIP}"
        cells.refuse(lacking, item, cause, skip_incomplete=True)
    rows, starts, broken = _by_position(cells) if "position" in cells.columns else _by_ids(cells)
    number = np.cumsum(starts, dtype=np.int32) - 1
    if broken.any():
        _refuse_gaps(cells, rows[broken], len(np.unique(number[broken])), number[-1] + 1, options)
    if starts.all() and "position" not in cells.columns:
        cause = f"{cells.place(0)}: no two rows are of one list, {_SAMPLED}"
        raise Refusal(cause, columns={"list": ASK}, kind=ASK)
    if "list" not in cells.columns:
        with contextlib.suppress(times.Unreadable):  # times that cannot be read tell nothing here
            _warn_of_pauses(cells, rows, starts, options.time_format)

    first_rows = np.minimum.reduceat(rows, np.flatnonzero(starts))
    is_first = np.zeros(len(rows), bool)
    is_first[first_rows] = True
    is_whole = np.bincount(number[broken | lacking[rows]], minlength=len(first_rows)) == 0
    rows = rows[is_whole[number]]
    number = number[is_whole[number]]
    in_file = (np.cumsum(is_first, dtype=np.int32) - 1)[first_rows]  # each list's number, by its first row
    shown = Entries(in_file[number], item.at(rows))
    return is_first, shown.at(np.argsort(shown.row, kind="stable")), shown.at(is_click[rows])


def _clicks(cells: Cells) -> tuple[Mask, Mask]:
    """The rows that were clicked, and those that do not say."""
    flag = cells.columns.get("clicked") or cells.columns["clicks"]
    yes, no, blank = values.flags(flag)
    if (others := ~(yes | no | blank)).any():
        cause = "the click {} is neither 0 nor 1"
        if _are_counts(flag, cells.columns["item"]):
            cells.refuse(others, flag, f"{cause}, so the rows may be counts of clicks, {schemas.NO_LISTS}")
        remedy = "mend the row or, if a row is a whole list, name the 'items' in columns="
        cells.refuse(others, flag, f"{cause}; {remedy}", columns={"items": ASK})
    return yes, blank


def _are_counts(clicks: Coded, item: Coded) -> bool:
    are_numbers = values.matches(clicks.texts, rf"\d*([.,]\d+)?|{values.GROUPED}").all()
    return bool(are_numbers and 2 * np.count_nonzero(item.find(clicks) == item.codes) < len(item.codes))


def _refuse_gaps(cells: Cells, gaps: Ints, n_broken: int, n_lists: int, options: Options) -> None:
    """Refuse lists with gaps in their positions, unless `skip_incomplete` may drop them.

    It may only if they are rare and ids tell the lists apart. Otherwise the rows may be a sample, in which even lists
    with no gap were never shown.
    """
    has_ids = bool(cells.columns.keys() & {"session", "list"})
    are_rare = has_ids and n_broken <= max(min(n_lists - 1, 1), (n_lists - 1) // 20)
    if are_rare and options.skip_incomplete:
        return
    row = int(gaps.min())
    position = cells.columns["position"].text(row)
    cause = f"{cells.place(row)}: the position {position!r} does not follow the one before it in a list"
    if are_rare:
        remedy = "if they are not, skip_incomplete=True leaves such lists out"
        raise Refusal(f"{cause}, as when rows are sampled; {remedy}", skip_incomplete=True)
    raise Refusal(f"{cause}, {_SAMPLED}", columns={"list": ASK})


def _warn_of_pauses(cells: Cells, rows: Ints, starts: Mask, time_format: str | None) -> None:
    """Warn if the rows of one list differ in time: sampled rows can have consecutive positions by chance."""
    codes = _time_codes(cells)
    if not codes or not (~starts[1:] & (np.diff(codes[0][rows]) != 0)).any():
        return
    with warnings.catch_warnings(action="ignore"):  # doubts about the times' form belong to the lists' order
        readings = order.read_times(cells, np.ones(len(rows), bool), time_format, needs_unit=False)
    pauses = np.min([abs(np.diff(times.in_seconds(reading)[rows])) for reading in readings], axis=0)
    longest = 60 if "session" in cells.columns else 1  # within a session, rows may be logged as the user scrolls
    is_late = np.zeros(len(rows), bool)
    is_late[rows[1:][~starts[1:] & (pauses >= longest)]] = True
    doubt = f"the item {{}} follows a row of another time by its position ({np.count_nonzero(is_late):,} rows do)"
    effect = "If the rows are sampled, the lists that they make were never shown"
    cells.warn(is_late, cells.columns["item"], f"{doubt}. {effect}; export whole lists, or set 'list' in columns=")


def _keys(cells: Cells) -> list[np.ndarray]:
    """Return the codes of the columns that are constant within a list, to group rows by."""
    keys = [cells.columns[role].codes for role in ("session", "list", "state") if role in cells.columns]
    return keys or [np.zeros(len(cells.columns["item"].codes), np.int8)]


def _time_codes(cells: Cells) -> list[np.ndarray]:
    if cells.timestamp is None:
        return []
    return [pc.dictionary_encode(cells.timestamp, "encode").combine_chunks().indices.to_numpy()]


def _grouped(keys: list[np.ndarray], *within: np.ndarray) -> tuple[Ints, Mask]:
    rows = order.by(*keys, *within)
    return rows, np.append(True, np.logical_or.reduce([np.diff(key[rows]) != 0 for key in keys]))


def _by_ids(cells: Cells) -> _Grouping:
    keys = _keys(cells)
    if "list" not in cells.columns:
        doubt = "with no list ids or positions, the rows of one session, state and time are taken as one list"
        warnings.warn(f"{doubt}; columns= names the 'list' or the 'position'", stacklevel=1)
        keys += _time_codes(cells)
    rows, starts = _grouped(keys)
    return _Grouping(rows, starts, np.zeros_like(starts))


def _by_position(cells: Cells) -> _Grouping:
    """Group rows into lists by their positions, in whichever of three orders leaves the fewest gaps.

    The file's order comes first. Shuffled rows need sorting by position, and by time too if a session repeats a state.
    """
    keys = _keys(cells)
    place = _places(cells)
    top = min(place.min(), 1)
    attempts = (
        lambda: _grouped(keys),
        lambda: _grouped(keys, place),
        lambda: _grouped(keys + _time_codes(cells), place),
    )
    groupings = []
    for attempt in attempts:
        rows, starts = attempt()
        if "list" not in cells.columns:
            starts |= place[rows] == top
        broken = np.where(starts, place[rows] != top, np.diff(place[rows], prepend=top) != 1)
        groupings.append(_Grouping(rows, starts, broken))
        if not broken.any():
            break
    return min(groupings, key=lambda grouping: np.count_nonzero(grouping.broken))


def _places(cells: Cells) -> np.ndarray:
    column = cells.columns["position"]
    missing = column.rows(values.is_missing(column.texts))
    cells.refuse(missing, column, f"the position is missing ({{}}){values.SKIP}", skip_incomplete=True)
    numbers = np.array([values.number(text) for text in column.texts.to_pylist()], float)
    is_whole = (abs(numbers) < 1e9) & (numbers % 1 == 0)
    cells.refuse(column.rows(~is_whole), column, "the position {} is not a whole number; mend or delete the row")
    return np.nan_to_num(numbers).astype(np.int32)[column.codes]
