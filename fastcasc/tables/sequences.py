"""Interpreting cells with a row for each session: an id, then its items in order, in many cells or in one."""

import numpy as np

from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import list_cells, odd_ids, padding, schemas, values
from fastcasc.tables.cells import Cells
from fastcasc.tables.events import Events
from fastcasc.tables.options import Options
from fastcasc.tables.reader import facts_of
from fastcasc.tables.samples import quoted

SCHEMA = schemas.SEQUENCES


def interpret(cells: Cells, options: Options) -> Events:
    empty = cells.empty_rows()
    if empty.all():
        raise ValueError("there are no sequences")
    cells = cells.at(~empty)
    events, _ = list_cells.items_of(list_cells.without_numpy(cells), options.list_separator)
    facts = {"layout": "a row for each session"}
    filler = padding.find(cells, events, None) if options.padding is None else options.padding
    if filler:
        facts["padding"] = quoted(filler)
        events = padding.removed(events, filler)
    lengths = np.bincount(events.row, minlength=np.count_nonzero(~empty))
    if lengths.max() < 2:
        remedy = "leave sequences= out if a row is one event, or name what is between the ids in list_separator="
        raise Refusal(f"no row has two items, so nothing shows what follows a click; {remedy}", list_separator=ASK)
    events = values.item_entries(cells, events, options.padding)
    is_first = np.diff(events.row, prepend=-1) != 0
    odd_ids.warn_if_sorted(events.within(cells), events.ids, ~is_first)
    if "session" in cells.columns:
        odd_ids.warn(cells, cells.columns["session"], "session", np.ones(len(lengths), bool))
        _warn_of_repeated_ids(cells, options)

    counts = {
        "rows with no items": np.count_nonzero(lengths == 0),
        "events": len(events.row),
        "items": np.count_nonzero(events.ids.tally()),
    }
    facts |= {"scale": "no ratings: every click pays 1", "times": "none: the order of each row"}
    pauses = np.where(is_first, np.inf, 0)
    return Events(events.ids, [pauses], None, None, facts_of(cells, empty, counts) | facts)


def _warn_of_repeated_ids(cells: Cells, options: Options) -> None:
    """Warn if an id starts several rows. It may be the first item of rows with no id, or the user of single events."""
    session = cells.columns["session"]
    if "session" not in (options.columns or ()):
        doubt = "the id {} starts several rows, and each is a session of its own"
        remedy = "columns={'session': 0} confirms that, and columns={'session': ''} says that rows have no ids"
        cells.warn(session.rows(session.tally() > 1), session, f"{doubt}; {remedy}")
