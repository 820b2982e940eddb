"""A row for each item shown: the lists, rebuilt."""

import warnings

import numpy as np
import pyarrow.compute as pc

from fastcasc.tables import order, values
from fastcasc.tables.cells import Cells, Entries, Mask

_SAMPLED = "so no list can be rebuilt, as when rows are sampled; export whole lists, or set 'list' in columns="


def rebuild(cells: Cells, skip_incomplete: bool) -> tuple[Mask, Entries, Entries]:
    """The first row of each list, the items shown, and the items clicked. A list that is skipped has no items."""
    columns, item = cells.columns, cells.columns["item"]
    flag = columns.get("clicked") or columns["clicks"]
    yes, no, blank = values.flags(flag)
    cause = "the click {} is neither 0 nor 1; mend the row or, if a row is a whole list, name the 'items' in columns="
    cells.refuse(~(yes | no | blank), flag, cause)
    lacking = blank | item.rows(values.absent(item.texts, "item"))
    if not skip_incomplete:
        cells.refuse(lacking, item, f"the item {{}} or its click is missing; fill it in{values.SKIP}")
    rows, starts, broken = _lists(cells)
    number = np.cumsum(starts, dtype=np.int32) - 1
    if broken.any():  # where gaps are common, or no id bounds a list, what is left of them is no list either
        has_ids = bool(columns.keys() & {"session", "list"})
        is_rare = has_ids and len(np.unique(number[broken])) <= max(min(number[-1], 1), number[-1] // 20)
        remedy = "as when rows are sampled; if they are not, skip_incomplete=True leaves such lists out"
        if not (is_rare and skip_incomplete):
            row = int(rows[broken].min())
            found = f"the position {columns['position'].text(row)!r} does not follow the one before it in a list"
            raise ValueError(f"{cells.place(row)}: {found}, {remedy if is_rare else _SAMPLED}")
    if starts.all() and "position" not in columns:
        raise ValueError(f"{cells.place(0)}: no two rows are of one list, {_SAMPLED}")
    first_rows, is_first = np.minimum.reduceat(rows, np.flatnonzero(starts)), np.zeros(len(rows), bool)
    is_first[first_rows] = True
    whole = np.bincount(number[broken | lacking[rows]], minlength=len(first_rows)) == 0
    rows, number = rows[whole[number]], number[whole[number]]
    shown = Entries((np.cumsum(is_first, dtype=np.int32) - 1)[first_rows][number], item.at(rows))
    in_order = np.argsort(shown.row, kind="stable")
    return is_first, shown.at(in_order), shown.at(yes[rows])


def _lists(cells: Cells) -> tuple[np.ndarray, Mask, Mask]:
    """The rows by list and place; which of those start a list; and which do not follow the place before."""
    columns = cells.columns
    keys = [columns[role].codes for role in ("session", "list", "state") if role in columns]
    keys = keys or [np.zeros(len(columns["item"].codes), np.int8)]

    def grouped(keys: list[np.ndarray], *within: np.ndarray) -> tuple[np.ndarray, Mask]:
        rows = order.by(*keys, *within)
        return rows, np.append(True, np.logical_or.reduce([np.diff(key[rows]) != 0 for key in keys]))

    def times() -> list[np.ndarray]:
        coded = [] if cells.timestamp is None else [pc.dictionary_encode(cells.timestamp, "encode").combine_chunks()]
        return [column.indices.to_numpy() for column in coded]

    if (column := columns.get("position")) is None:
        if "list" not in columns:
            doubt = "with no list ids or positions, the rows of one session, state and time are taken as one list"
            warnings.warn(f"{doubt}; columns= names the 'list' or the 'position'", stacklevel=1)
        rows, starts = grouped(keys if "list" in columns else keys + times())
        return rows, starts, np.zeros_like(starts)
    numbers = np.array([values.number(text) for text in column.texts.to_pylist()], float)
    cells.refuse(column.rows(values.is_missing(column.texts)), column, f"the position is missing ({{}}){values.SKIP}")
    is_whole = (abs(numbers) < 1e9) & (numbers % 1 == 0)
    cells.refuse(column.rows(~is_whole), column, "the position {} is not a whole number; mend or delete the row")
    place = np.nan_to_num(numbers).astype(np.int32)[column.codes]
    top, tries = min(place.min(), 1), []
    # Rows in order start a list at each top place. Others need sorting, and times if a session repeats a state.
    for attempt in (lambda: grouped(keys), lambda: grouped(keys, place), lambda: grouped(keys + times(), place)):
        rows, starts = attempt()
        starts |= (place[rows] == top) & ("list" not in columns)
        tries.append((rows, starts, np.where(starts, place[rows] != top, np.diff(place[rows], prepend=top) != 1)))
        if not tries[-1][2].any():
            break
    return min(tries, key=lambda found: np.count_nonzero(found[2]))
