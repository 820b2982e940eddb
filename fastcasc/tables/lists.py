"""Cells as the lists that were shown, each with its highest click."""

import ast
import dataclasses
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.tables import values
from fastcasc.tables.cells import ENTRY, Cells, Coded, Codes, Mask, encode
from fastcasc.tables.columns import LISTS as SCHEMA
from fastcasc.tables.columns import quoted
from fastcasc.tables.reader import Options, facts_of

__all__ = ["SCHEMA", "Lists", "interpret"]

BYTES_PER_ENTRY = 64  # of a list, at the peak of reading
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


class Entries(NamedTuple):
    """The entries of a column of lists, in order."""

    row: Any
    ids: Coded


@dataclasses.dataclass(frozen=True)
class Lists:
    """A row per list, in the file's order. A lower code means a lower id."""

    session: Coded
    state: Coded
    click: Codes  # the code of the clicked item that is highest in the list, or -1
    shown: Entries
    examined: Mask  # for each entry of `shown`
    facts: dict[str, str]


def interpret(cells: Cells, options: Options) -> Lists:
    kept = ~cells.empty_rows()
    if not kept.any():
        raise ValueError("there are no lists")
    session, state = (values.ids(cells, cells.columns[role], role, kept) for role in ("session", "state"))
    values.warn_of_slips(cells, session, "session", kept)
    values.warn_of_slips(cells, state, "state", kept)
    separator = options.list_separator or _separator(cells, "items") or " "
    shown = _entries(cells, "items", separator)
    cut = shown.ids.rows(values.matches(shown.ids.texts, r"\.\.\.|…"))
    _places(cells, shown).refuse(cut, shown.ids, "the list was cut short with {} when it was printed; save it whole")
    # A cell that is the id of an item is one click, whatever it holds.
    column = cells.columns["clicks"]
    is_id = pc.is_in(column.texts, shown.ids.texts)
    texts = pc.if_else(is_id, pc.binary_join_element_wise(ENTRY, column.texts, ""), column.texts)
    cells = dataclasses.replace(cells, columns=cells.columns | {"clicks": Coded(texts, column.codes)})
    spaces_are_inside = values.matches(shown.ids.texts, r".*\s.*").any()
    click_separator = options.list_separator or _separator(cells, "clicks") or (ENTRY if spaces_are_inside else " ")
    clicks = _entries(cells, "clicks", click_separator)
    lengths = np.bincount(shown.row, minlength=len(kept))
    cells.refuse(kept & (lengths == 0), cells.columns["items"], "the list of items is empty ({}); delete the row")
    places, every = _places(cells, shown), np.ones(len(shown.row), bool)
    shown = Entries(shown.row, values.ids(places, shown.ids, "item", every))
    values.warn_of_slips(places, shown.ids, "item", every)
    n_items = len(shown.ids.texts)

    keys = shown.row.astype(np.int64) * n_items + shown.ids.codes
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    if (repeats := keys[1:] == keys[:-1]).any():
        entry = order[repeats.argmax()]
        found = f"the list repeats the item {quoted(shown.ids.text(entry))}"
        remedy = "keep its first place only, or set list_separator= if the ids were split wrongly"
        raise ValueError(f"{places.place(entry)}: {found}; {remedy}")

    _refuse_flags(cells, clicks, lengths)
    item = _among(cells, clicks, shown.ids)
    wanted = clicks.row.astype(np.int64) * n_items + item
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    was_shown = (item >= 0) & (keys[place] == wanted)
    ends = np.cumsum(lengths)
    first_click = ends.copy()  # for each row, an entry of `shown`
    np.minimum.at(first_click, clicks.row[was_shown], order[place[was_shown]])
    del keys, order
    click = np.where(first_click < ends, shown.ids.codes.take(first_click, mode="clip"), -1)
    examined = np.arange(len(shown.row)) <= first_click[shown.row]

    if 2 * (ignored := np.count_nonzero(~was_shown)) > len(was_shown):
        entry = int(was_shown.argmin())
        found = (
            f"{cells.place(int(clicks.row[entry]))}: the click on {quoted(clicks.ids.text(entry))} is not in its list"
        )
        warnings.warn(f"{found}, like most clicks, and these are ignored; clicks must be ids, not places", stacklevel=1)
    elif not len(was_shown):
        warnings.warn("no list has a click, so no item attracts; see that columns= names the clicks", stacklevel=1)
    counts = {
        "rows": kept.sum(),
        "empty rows skipped": cells.empty_lines + (~kept).sum(),
        "sessions": np.count_nonzero(session.at(kept).tally()),
        "states in the log": np.count_nonzero(state.at(kept).tally()),
        "items in the log": np.count_nonzero(shown.ids.tally()),
        "lists with a click": np.count_nonzero(click >= 0),
        "clicks": len(was_shown),
        "clicks ignored, as not shown": ignored,
    }
    facts = facts_of(cells, counts) | {"list separator": "spaces" if separator == " " else quoted(separator)}
    shown = Entries((np.cumsum(kept, dtype=np.int32) - 1)[shown.row], shown.ids)
    return Lists(session.at(kept), state.at(kept), click[kept], shown, examined, facts)


def _is_delimited(texts: pa.Array) -> Mask:
    """Whether a separator is all that tells a cell's entries apart."""
    return ~values.matches(texts, rf"""(?s){ENTRY}.*|[\[({{]\s*['"].*[\])}}]""")


def _separator(cells: Cells, role: str) -> str | None:
    column = cells.columns[role]
    plain = _is_delimited(column.texts)
    holding = {mark: plain & np.asarray(pc.match_substring(column.texts, mark)) for mark in "|;,"}
    found = sorted((mark for mark in holding if holding[mark].any()), key=lambda mark: holding[mark].sum())
    remedy = "name what is between the ids in list_separator="
    if len(found) > 1:
        cells.refuse(
            column.rows(holding[found[0]]),
            column,
            f"the {role} {{}} have {found[0]!r}, and others {found[-1]!r}; {remedy}",
        )
    if found:  # a mark in one id of a column of spaces must not make one id of every other list
        spaced = column.rows(plain & ~holding[found[0]] & values.matches(column.texts, r".*[\s\pZ].*"))
        if spaced.sum() > column.rows(holding[found[0]]).sum() and role == "items":
            cause = f"the {role} {{}} have {found[0]!r}, but most lists have spaces; {remedy}"
            cells.refuse(column.rows(holding[found[0]]), column, cause)
    return found[0] if found else None


def _entries(cells: Cells, role: str, separator: str) -> Entries:
    """Split each distinct cell: `a b`, `a|b`, `[1, 2]`, `['a', 'b']`, a real list, or `NA` for none."""
    column = cells.columns[role]
    texts = pc.if_else(values.is_missing(column.texts), "", column.texts).cast(pa.large_string())
    bracketed = values.matches(texts, r"(?s)\[.*\]|\(.*\)|\{.*\}")
    bare = pc.if_else(bracketed, pc.utf8_slice_codeunits(texts, 1, -1), texts) if bracketed.any() else texts
    marked = pc.replace_substring(bare, separator, ENTRY)
    if separator == " " and not np.asarray(pc.ascii_is_printable(bare)).all():
        marked = pc.replace_substring_regex(marked, r"[\s\pZ]", ENTRY)  # slow, so only where it may find one
    texts = pc.if_else(plain := _is_delimited(texts), marked, texts)
    if (in_quotes := ~plain & ~np.asarray(pc.starts_with(texts, ENTRY))).any():
        unquoted = [_unquoted(text) for text in texts.filter(in_quotes).to_pylist()]
        texts = pc.replace_with_mask(texts, pa.array(in_quotes), pa.array(unquoted, pa.large_string()))
        cells.refuse(
            column.rows(texts.is_null()), column, f"the {role} {{}} are no list of ids; mend or delete the row"
        )
    parts = pc.split_pattern(texts, ENTRY)
    n_entries = int(parts.value_lengths().to_numpy() @ column.tally())
    checks.fits_in_memory(f"reading lists with {n_entries:,} entries", BYTES_PER_ENTRY * n_entries)
    ids = encode(parts.flatten(), role)
    rows = pa.ListArray.from_arrays(parts.offsets, ids.codes).take(column.codes)
    entries = Entries(
        rows.value_parent_indices().to_numpy().astype(np.int32), Coded(ids.texts, rows.flatten().to_numpy())
    )
    filled = ~entries.ids.rows(pc.equal(ids.texts, ""))
    return Entries(entries.row[filled], entries.ids.at(filled))


def _unquoted(text: str) -> str | None:
    """Not literal_eval of the whole, which would join the entries of NumPy's `['a' 'b']`."""
    try:
        entries = [ast.literal_eval(token) for token in re.findall(rf"{_STRING}|[^\s,]+", text[1:-1])]
        return ENTRY.join(map(str, entries)).encode("utf-16", "surrogatepass").decode("utf-16")
    except (ValueError, SyntaxError):
        return None


def _places(cells: Cells, entries: Entries) -> Cells:
    """For messages about entries."""
    return Cells({}, None, lambda entry: cells.place(int(entries.row[entry])))


def _among(cells: Cells, clicks: Entries, items: Coded) -> Ints:
    """For each click the code of its item, or -1. An id is looked up as it stands, and then as `7` for `7.0`."""

    def look_up(ids: Coded) -> Ints:
        return pc.index_in(ids.texts, items.texts).fill_null(-1).to_numpy()[ids.codes]

    codes = look_up(clicks.ids)
    return np.where(codes >= 0, codes, look_up(values.ids(_places(cells, clicks), clicks.ids, "click", codes < 0)))


def _refuse_flags(cells: Cells, clicks: Entries, lengths: Ints) -> None:
    are_flags = not clicks.ids.rows(~values.matches(clicks.ids.texts, r"(?i)[01](\.0)?|true|false|")).any()
    if are_flags and lengths.max() > 1 and (np.bincount(clicks.row, minlength=len(lengths)) == lengths).all():
        cause = "the clicks {} are a 0 or 1 for each place; list the ids of the clicked items instead"
        cells.refuse(lengths > 1, cells.columns["clicks"], cause)
