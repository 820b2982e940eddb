"""Interpreting cells as the lists that were shown, and their clicks. Every layout passes through `Entries`."""

import dataclasses
import warnings

import numpy as np
import pyarrow as pa

from fastcasc.model.checks import Ints
from fastcasc.tables import list_cells, list_rows, odd_ids, order, padding, schemas, times, values
from fastcasc.tables.cells import Cells, Coded, Codes, Entries, Mask
from fastcasc.tables.options import Options
from fastcasc.tables.reader import facts_of
from fastcasc.tables.samples import quoted

SCHEMA = schemas.LISTS
ONLY_STATE = "all"  # of a log with no state column


@dataclasses.dataclass(frozen=True)
class Lists:
    """A row per list, in the file's order. A lower code means a lower id."""

    session: Codes
    order: Ints  # of the lists, by session and time
    state: Coded
    click: Codes  # the code of the clicked item that is highest in the list, or -1
    shown: Entries  # an item that a list repeats has its first place only
    # For each entry of `shown`:
    place: Codes  # from 0, as it was shown
    clicked: Mask
    examined: Mask  # in a cascade: down to the highest click
    facts: dict[str, str]

    def ends_session(self) -> Mask:
        """For each list in `order`, whether it is its session's last."""
        return np.append(np.diff(self.session[self.order]) != 0, True)

    def next_states(self, state: Ints, end: int) -> Ints:
        """For each list, the `state` of its session's next, or `end` if there is none."""
        following = np.empty_like(state)
        following[self.order] = np.where(self.ends_session(), end, np.roll(state[self.order], -1))
        return following

    def has_several_clicks(self) -> bool:
        return bool((self.clicked & ~self.examined).any())


def interpret(cells: Cells, options: Options) -> Lists:
    empty = cells.empty_rows()
    cells = _complete_rows(cells, empty, options)
    is_by_rows = "items" not in cells.columns
    if is_by_rows:
        is_first, shown, clicks = list_rows.rebuild(cells, options)
        cells = cells.at(is_first)
        facts = {"layout": "a row for each item shown"}
    else:
        shown, clicks, separator = list_cells.split(cells, options)
        facts = {"list separator": "spaces" if separator == " " else quoted(separator)}
        if "position" in cells.columns:
            shown = list_cells.in_position(cells, shown, options.list_separator)
    n_entries = len(shown.row)

    filler = padding.find(cells, shown, clicks) if options.padding is None else options.padding
    if filler:
        facts["padding"] = quoted(filler)
        shown = padding.removed(shown, filler)
        clicks = padding.removed(clicks, filler)
    role = "item" if is_by_rows else "items"
    lengths = np.bincount(shown.row, minlength=len(cells.columns[role].codes))
    if not (options.skip_incomplete and lengths.any()):
        cause = f"the list of items is empty ({{}}); delete the row{values.SKIP}"
        cells.refuse(lengths == 0, cells.columns[role], cause, skip_incomplete=True)
    n_lists = int(np.count_nonzero(lengths))
    shown = values.item_entries(cells, shown, options.padding)
    place = np.arange(len(shown.row), dtype=np.int32) - (np.cumsum(lengths) - lengths).astype(np.int32)[shown.row]
    odd_ids.warn_if_sorted(shown.within(cells), shown.ids, place > 0)
    clicked, is_repeat, n_ignored = _match(cells, shown, clicks)
    n_repeating = _count_repeating(cells, shown, is_repeat, n_lists)
    if n_repeating:
        shown = shown.at(~is_repeat)
        place = place[~is_repeat]
        clicked = clicked[~is_repeat]
    if not lengths.all():
        cells = cells.at(lengths > 0)
        shown = Entries((np.cumsum(lengths > 0, dtype=np.int32) - 1)[shown.row], shown.ids)

    click, examined = _as_cascades(shown, clicked, n_lists)
    session = cells.columns["session"].codes if "session" in cells.columns else np.arange(n_lists, dtype=np.int32)
    state = cells.columns.get("state") or Coded(pa.array([ONLY_STATE]), np.zeros(n_lists, np.int32))
    in_order, facts["order"] = _in_order(cells, session, state, options)
    n_several = np.count_nonzero(np.bincount(shown.row[clicked]) > 1)
    counts = {
        "incomplete rows skipped": (~empty).sum() - (n_entries if is_by_rows else n_lists),
        "lists": n_lists,
        "sessions": np.count_nonzero(np.bincount(session)),
        "states in the log": np.count_nonzero(state.tally()),
        "items in the log": np.count_nonzero(shown.ids.tally()),
        "lists that repeat an item": n_repeating,
        "lists with a click": np.count_nonzero(click >= 0),
        "clicks": len(clicks.row),
        "clicks ignored, as not shown": n_ignored,
    }
    several = {"lists with several clicks": f"{n_several:,} ({n_several / n_lists:.1%} of the lists)"}
    facts = facts_of(cells, empty, counts) | several | facts
    return Lists(session, in_order, state, click, shown, place, clicked, examined, facts)


def _complete_rows(cells: Cells, empty: Mask, options: Options) -> Cells:
    """Drop empty rows, and incomplete ones if asked, and give each session and state id one spelling."""
    kept = ~empty
    if options.skip_incomplete:
        kept &= ~values.incomplete(cells, "session", "state", "items", "list", "position")
    if not kept.any():
        raise ValueError("there are no lists" + " in complete rows" * (not empty.all()))
    cells = cells.at(kept)
    ids = values.id_columns(cells, ("session", "state"), kept[kept], can_skip=True)
    return dataclasses.replace(cells, columns=cells.columns | ids)


def _match(cells: Cells, shown: Entries, clicks: Entries) -> tuple[Mask, Mask, int]:
    """Match the clicks to the entries shown.

    Return which entries were clicked, which repeat an item of their list, and how many clicks match no entry.
    """
    n_items = len(shown.ids.texts)
    keys = shown.row.astype(np.int64) * n_items + shown.ids.codes
    entry = np.argsort(keys, kind="stable")
    keys = keys[entry]
    is_repeat = np.zeros(len(keys), bool)
    is_repeat[entry[1:][keys[1:] == keys[:-1]]] = True

    item = shown.ids.find(clicks.ids)  # as it stands, and then as `7` for `7.0`
    item = np.where(item >= 0, item, shown.ids.find(values.ids(clicks.within(cells), clicks.ids, "click", item < 0)))
    wanted = clicks.row.astype(np.int64) * n_items + item
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    was_shown = (item >= 0) & (keys[found] == wanted)
    clicked = np.zeros(len(keys), bool)
    clicked[entry[found[was_shown]]] = True
    n_ignored = int(np.count_nonzero(~was_shown))
    if 2 * n_ignored > len(was_shown):
        doubt = "the click on {} is not in its list, like most clicks, and these are ignored"
        clicks.within(cells).warn(~was_shown, clicks.ids, f"{doubt}; clicks must be ids, not places")
    return clicked, is_repeat, n_ignored


def _count_repeating(cells: Cells, shown: Entries, is_repeat: Mask, n_lists: int) -> int:
    """Count the lists that repeat an item. Warn if most do, as the ids are then probably padded or wrongly split."""
    n_repeating = len(np.unique(shown.row[is_repeat]))
    if 2 * n_repeating > max(n_lists, 4):
        doubt = "the list repeats the item {}, and most lists repeat one; only its first place counts"
        remedy = "set padding= if it pads, or list_separator= if ids were split wrongly"
        shown.within(cells).warn(is_repeat, shown.ids, f"{doubt}, so {remedy}")
    return n_repeating


def _as_cascades(shown: Entries, clicked: Mask, n_lists: int) -> tuple[Codes, Mask]:
    """Each list's highest clicked item, or -1; and the entries down to it."""
    n_entries = len(clicked)
    first_click = np.full(n_lists, n_entries, np.int32)
    np.minimum.at(first_click, shown.row[clicked], np.flatnonzero(clicked).astype(np.int32))
    click = np.where(first_click < n_entries, shown.ids.codes.take(first_click, mode="clip"), -1)
    return click, np.arange(n_entries, dtype=np.int32) <= first_click[shown.row]


def _in_order(cells: Cells, session: Codes, state: Coded, options: Options) -> tuple[Ints, str]:
    """Order the lists by session and time, and say whether the times or the file gave that order.

    Times are read only in sessions of several lists. If some are missing, the others must agree with the file's order.
    """
    matters = np.bincount(session)[session] > 1
    if cells.timestamp is None or not matters.any():
        return order.by(session), "the file's"
    timed = matters & ~values.untimed(cells.timestamp, or_words=True)
    if _follows_the_file(cells, session, state, timed if timed.any() else matters, options.time_format):
        return order.by(session), "the file's"
    in_order, readings = order.by_time(cells, matters, session[matters], options.time_format, needs_unit=False)
    order.warn_of_ties(cells, matters, in_order, session[matters], state.codes[matters], readings[0])
    name = cells.header[cells.positions["timestamp"]].lower() if cells.header else ""
    are_small_numbers = readings[0].unit is None and readings[0].ticks.max() < 1e8
    if are_small_numbers and name == "time" and "timestamp" not in (options.columns or ()):
        doubt = "lists go by the column 'time', against the file's order, but it may hold durations"
        warnings.warn(f"{doubt}; columns= confirms the 'timestamp', or does without it", stacklevel=1)
    return np.append(np.flatnonzero(matters)[in_order], np.flatnonzero(~matters)), "by time"


def _follows_the_file(cells: Cells, session: Codes, state: Coded, rows: Mask, time_format: str | None) -> bool:
    """Whether some reading of these rows' times agrees with their order, as far down as they can be read."""
    try:
        readings = order.read_times(cells, rows, time_format, needs_unit=False)
    except times.Unreadable as error:
        above = rows & (np.arange(len(rows)) < error.row)
        if time_format or (above.any() and not _follows_the_file(cells, session, state, above, None)):
            raise
        warnings.warn(f"{error}. Lists now go by their order in the file", stacklevel=1)
        return True
    in_file = order.by(session[rows])
    for reading in readings:
        if (order.by(session[rows], reading.ticks) == in_file).all():
            order.warn_of_ties(cells, rows, in_file, session[rows], state.codes[rows], reading)
            return True
    return False
