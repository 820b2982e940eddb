"""Cells as the lists that were shown, each with its highest click. Every layout passes through `Entries`."""

import dataclasses
import re
import warnings

import numpy as np
import pyarrow as pa

from fastcasc.model.checks import Ints
from fastcasc.tables import list_cells, list_rows, order, schemas, times, values
from fastcasc.tables.cells import Cells, Coded, Codes, Entries, Mask
from fastcasc.tables.columns import MISSING, quoted
from fastcasc.tables.reader import Options, facts_of

SCHEMA = schemas.LISTS
_PADDING = r"(?i)(0|-1|-100|-?9{2,})(\.0+)?|\W*pad(ding)?\W*|-|nan|null|none|<na>"


@dataclasses.dataclass(frozen=True)
class Lists:
    """A row per list, in the file's order. A lower code means a lower id."""

    session: Codes
    order: Ints  # of the lists, by session and time
    state: Coded
    click: Codes  # the code of the clicked item that is highest in the list, or -1
    shown: Entries
    examined: Mask  # for each entry of `shown`
    facts: dict[str, str]


def interpret(cells: Cells, options: Options) -> Lists:
    empty = cells.empty_rows()
    lacking = options.skip_incomplete and values.incomplete(cells, "session", "state", "items", "list", "position")
    if not (kept := ~(empty | lacking)).any():
        raise ValueError("there are no lists" + " in complete rows" * (not empty.all()))
    cells, every = cells.at(kept), np.ones(np.count_nonzero(kept), bool)
    columns = cells.columns | values.id_columns(cells, ("session", "state"), every, values.SKIP)
    cells = dataclasses.replace(cells, columns=columns)
    if by_rows := "items" not in cells.columns:
        is_first, shown, clicks = list_rows.rebuild(cells, options.skip_incomplete)
        cells, facts, n_rows = cells.at(is_first), {"layout": "a row for each item shown"}, len(shown.row)
    else:
        shown, clicks, separator = list_cells.split(cells, options)
        facts = {"list separator": "spaces" if separator == " " else quoted(separator)}
    column = cells.columns["item" if by_rows else "items"]
    if padding := _padding(cells, shown) if options.padding is None else options.padding:
        facts["padding"] = quoted(padding)
        shown, clicks = (list_cells.unpadded(entries, padding) for entries in (shown, clicks))
    lengths = np.bincount(shown.row, minlength=len(column.codes))
    if not (options.skip_incomplete and lengths.any()):
        cells.refuse(lengths == 0, column, f"the list of items is empty ({{}}); delete the row{values.SKIP}")
    every = np.ones(len(shown.row), bool)
    shown = Entries(shown.row, values.id_columns(shown.within(cells), ["item"], every)["item"])
    first_click, n_ignored = _first_clicks(cells, shown, clicks, ends := np.cumsum(lengths))
    click = np.where(first_click < ends, shown.ids.codes.take(first_click, mode="clip"), -1)
    examined = np.arange(len(shown.row)) <= first_click[shown.row]
    if not (whole := lengths > 0).all():
        cells, click = cells.at(whole), click[whole]
        shown = Entries((np.cumsum(whole, dtype=np.int32) - 1)[shown.row], shown.ids)

    session = cells.columns["session"].codes if "session" in cells.columns else np.arange(len(click), dtype=np.int32)
    state = cells.columns.get("state") or Coded(pa.array(["all"]), np.zeros(len(click), np.int32))
    in_order, facts["order"] = _in_order(cells, session, options)
    counts = {
        "incomplete rows skipped": (~empty).sum() - (n_rows if by_rows else len(click)),
        "lists": len(click),
        "sessions": np.count_nonzero(np.bincount(session)),
        "states in the log": np.count_nonzero(state.tally()),
        "items in the log": np.count_nonzero(shown.ids.tally()),
        "lists with a click": np.count_nonzero(click >= 0),
        "clicks": len(clicks.row),
        "clicks ignored, as not shown": n_ignored,
    }
    return Lists(session, in_order, state, click, shown, examined, facts_of(cells, empty, counts) | facts)


def _padding(cells: Cells, shown: Entries) -> str:
    """-1 pads if it is the only negative id and stands at the lists' ends. An id that may do so is announced."""
    (texts, codes), row = shown.ids, shown.row
    for code in np.flatnonzero(values.matches(texts, _PADDING) & (shown.ids.tally() > 0))[:20]:
        at, text = np.flatnonzero(here := codes == code), re.sub(r"\.0+$", "", texts[code].as_py())
        beside = ((at + step).clip(0, len(row) - 1) for step in (1, -1))
        is_last, is_first = (((row[other] != row[at]) | (codes[other] == code)).all() for other in beside)
        is_minus_one = text == "-1" and not values.matches(texts, r"-([2-9]|1\d).*").any()
        is_null = text.lower() in MISSING and np.count_nonzero(~values.matches(texts, values.NUMERIC + "|")) == 1
        if (is_minus_one or is_null) and (is_last or is_first):
            return text
        within = shown.within(cells)
        if (is_last or is_first) and (np.diff(row[at]) == 0).any():
            cause = f"the item {text!r} repeats at an end of a list; if it pads the lists, give padding={text!r}"
            within.refuse(here, shown.ids, cause)
        is_likely = is_last and (re.match(r"-\d\d", text) or (not is_first and len(set(np.bincount(row)) - {0}) == 1))
        if is_minus_one or is_likely:
            doubt = f"the item {text!r} may be padding; padding={text!r} says so, and padding='' denies it"
            within.warn(here, shown.ids, doubt)
    return ""


def _first_clicks(cells: Cells, shown: Entries, clicks: Entries, ends: Ints) -> tuple[Ints, int]:
    """For each list the entry of its highest click, or its end; and the number of clicks on nothing shown."""
    n_items = len(shown.ids.texts)
    keys = shown.row.astype(np.int64) * n_items + shown.ids.codes
    entry = np.argsort(keys, kind="stable")
    keys = keys[entry]
    if (repeats := keys[1:] == keys[:-1]).any():
        found = f"the list repeats the item {quoted(shown.ids.text(first := entry[repeats.argmax()]))}"
        remedy = "keep its first place only, or set padding= if it pads, or list_separator= if ids were split wrongly"
        raise ValueError(f"{shown.within(cells).place(first)}: {found}; {remedy}")
    item = shown.ids.find(clicks.ids)  # as it stands, and then as `7` for `7.0`
    item = np.where(item >= 0, item, shown.ids.find(values.ids(clicks.within(cells), clicks.ids, "click", item < 0)))
    wanted = clicks.row.astype(np.int64) * n_items + item
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    was_shown, first_click = (item >= 0) & (keys[place] == wanted), ends.copy()
    np.minimum.at(first_click, clicks.row[was_shown], entry[place[was_shown]])
    if 2 * (ignored := np.count_nonzero(~was_shown)) > len(was_shown):
        doubt = "the click on {} is not in its list, like most clicks, and these are ignored"
        clicks.within(cells).warn(~was_shown, clicks.ids, f"{doubt}; clicks must be ids, not places")
    return first_click, int(ignored)


def _in_order(cells: Cells, session: Codes, options: Options) -> tuple[Ints, str]:
    """Times are read only where they matter. If some are missing, the others must agree with the file's order."""
    if cells.timestamp is None or not (matters := np.bincount(session)[session] > 1).any():
        return order.by(session), "the file's"
    timed = matters & ~values.untimed(cells.timestamp, or_words=True)
    if _follows_the_file(cells, session, timed if timed.any() else matters, options.time_format):
        return order.by(session), "the file's"
    in_order, ((ticks, unit, _), *_) = order.by_time(cells, matters, session[matters], options.time_format, False)
    name = cells.header[cells.positions["timestamp"]].lower() if cells.header else ""
    if unit is None and ticks.max() < 1e8 and name == "time" and "timestamp" not in (options.columns or ()):
        doubt = "lists go by the column 'time', against the file's order, but it may hold durations"
        warnings.warn(f"{doubt}; columns= confirms the 'timestamp', or does without it", stacklevel=1)
    return np.append(np.flatnonzero(matters)[in_order], np.flatnonzero(~matters)), "by time"


def _follows_the_file(cells: Cells, session: Codes, rows: Mask, time_format: str | None) -> bool:
    """Whether some reading of these rows' times agrees with their order, as far down as they can be read."""
    try:
        readings = order.read_times(cells, rows, time_format, needs_unit=False)
    except times.Unreadable as error:
        above = rows & (np.arange(len(rows)) < error.row)
        if time_format or (above.any() and not _follows_the_file(cells, session, above, None)):
            raise
        warnings.warn(f"{error}. Lists now go by their order in the file", stacklevel=1)
        return True
    in_file = order.by(session[rows])
    return any((order.by(session[rows], reading.ticks) == in_file).all() for reading in readings)
