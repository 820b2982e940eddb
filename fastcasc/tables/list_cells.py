"""Reading logs with a row for each list: splitting its cells into the items shown and the clicks."""

import ast
import dataclasses
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model import checks
from fastcasc.model.refusals import ASK
from fastcasc.tables import padding, values
from fastcasc.tables.cells import ENTRY, LIST_ROLES, TEXT, Cells, Coded, Entries, Mask, encode, joined, side_by_side
from fastcasc.tables.options import Options
from fastcasc.tables.samples import MISSING
from fastcasc.tables.schemas import NO, YES

BYTES_PER_ENTRY = 64  # of a list, at the peak of reading
_CELLS_AT_ONCE = 2**17
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Matches NumPy's repr of a scalar or an array, such as np.int64(7) or array([1, 2]).
_NUMPY = rf"np\.\w+\(({_STRING}|[^()]*)\)|np\.(True|False)_|^(?:array|tensor)\((\[(?s:.*)\])[^]]*$"


def without_numpy(cells: Cells) -> Cells:
    """Strip NumPy's wrappers from printed lists, so that `[np.int64(7)]` and `array([7])` become `[7]`."""
    columns = dict(cells.columns)
    for role in columns.keys() & LIST_ROLES:
        texts, codes = columns[role]
        if any(pc.any(pc.ends_with(texts, end)).as_py() for end in (")", ")]", "_]")):
            columns[role] = Coded(pc.replace_substring_regex(texts, _NUMPY, r"\1\2\3"), codes)
    return dataclasses.replace(cells, columns=columns)


def items_of(cells: Cells, given_separator: str | None) -> tuple[Entries, str]:
    """The entries of the items column, and what separates them."""
    separator = given_separator or _separator(cells, "items") or " "
    items = _entries(cells, "items", separator)
    cut = items.ids.rows(values.matches(items.ids.texts, r"\.\.\.|…|\[(-?\d+|np\..*)"))
    items.within(cells).refuse(cut, items.ids, "the list was cut short with {} when it was printed; save it whole")
    return items, separator


def split(cells: Cells, options: Options) -> tuple[Entries, Entries, str]:
    """The items shown, the items clicked, and what separates them."""
    cells = without_numpy(cells)
    columns = cells.columns
    given = options.list_separator
    shown, separator = items_of(cells, given)
    role = "clicked" if "clicked" in columns else "clicks"
    if role not in columns:
        return *_by_marks(cells, shown), separator
    # A cell that is the id of an item is one click, whatever it holds.
    texts, codes = columns[role]
    marked = side_by_side([ENTRY, texts], "")
    columns[role] = Coded(pc.if_else(pc.is_in(texts, shown.ids.texts), marked, texts), codes)
    are_names = values.matches(shown.ids.texts, r".*\s.*").any() and not values.matches(texts, "[][01 ]*").all()
    is_given = given and (role == "clicks" or pc.any(pc.match_substring(texts, given)).as_py())
    between = (given if is_given else _separator(cells, role)) or (ENTRY if are_names else " ")
    return shown, _by_flags(cells, role, shown, _entries(cells, role, between), options), separator


def in_position(cells: Cells, shown: Entries, given_separator: str | None) -> Entries:
    """Sort each list's items by the column of positions. Negative positions mark padding, and go last."""
    cells = without_numpy(cells)
    column = cells.columns["position"]
    is_given = given_separator and pc.any(pc.match_substring(column.texts, given_separator)).as_py()
    row, ids = _entries(cells, "position", (given_separator if is_given else _separator(cells, "position")) or " ")
    remedy = "mend the row, or do without them by columns={'position': ''}"
    is_short = np.bincount(row, minlength=len(column.codes)) != np.bincount(shown.row, minlength=len(column.codes))
    if is_short.any():
        cells.warn(is_short, column, f"the positions {{}} are not as many as the items, so all are ignored; {remedy}")
        return shown
    place = np.array([values.number(text) for text in ids.texts.to_pylist()], float)[ids.codes]
    place[place < 0] = np.inf
    order = np.lexsort((place, row))
    place = place[order]
    follows = np.append(True, (np.diff(row) != 0) | (place[1:] == place[:-1] + 1)) | np.isinf(place)
    is_broken = np.bincount(row[~follows], minlength=len(column.codes)) > 0
    cells.warn(is_broken, column, f"the positions {{}} repeat or skip a place, and only their order counts; {remedy}")
    return shown.at(order)


def _by_marks(cells: Cells, marked: Entries) -> tuple[Entries, Entries]:
    """The items shown and clicked, from ids such as `a-0 b-1`."""
    texts, codes = marked.ids
    unmarked = marked.ids.rows(~values.matches(texts, ".+[-:][01]"))
    cause = "there is no clicks column, and the item {} does not end in -0 or -1; name the clicks in columns="
    marked.within(cells).refuse(unmarked, marked.ids, cause, columns=ASK)
    shown = Entries(marked.row, Coded(pc.replace_substring_regex(texts, "..$", ""), codes))
    return shown, shown.at(marked.ids.rows(pc.ends_with(texts, "1")))


def _by_flags(cells: Cells, role: str, shown: Entries, clicks: Entries, options: Options) -> Entries:
    """Return the clicked items. `clicks` may hold a flag for each place, or already be ids and come back as it is."""
    column = cells.columns[role]
    filler = options.padding or "-1"
    real = padding.removed(clicks, filler)  # a list of clicked ids may be padded too
    are_flags = real.ids.rows(values.matches(real.ids.texts, f"(?i){YES}|{NO}"))
    if role == "clicks" and 2 * np.count_nonzero(are_flags) <= len(are_flags):
        return clicks
    if len(clicks.row) < len(shown.row):
        bare = padding.removed(shown, filler)
        shown = bare if len(bare.row) == len(clicks.row) else shown  # the padding may have no flags
    lengths = np.bincount(shown.row, minlength=len(column.codes))
    n_flags = np.bincount(clicks.row, minlength=len(column.codes))
    misfits = (n_flags != lengths) & (n_flags > 0)
    item = shown.ids.find(real.ids)
    are_no_ids = role == "clicked" or (item < 0).all()
    if lengths.max() == 1 and are_no_ids and "clicked" not in (options.columns or ()):
        remedy = "in columns=, name the 'item' if a list has a row for each, or else name the flags as 'clicked'"
        cause = f"the items {{}} are one item, with a flag; {remedy}"
        cells.refuse(lengths == 1, cells.columns["items"], cause, columns={"item": ASK})
    if role == "clicks":
        may_be_ids = _were_all_shown(real.row, item, shown)
        all_fit = are_flags.all() and (n_flags == lengths).all()
        few_fit = 2 * (misfits | (lengths == 1))[n_flags > 0].mean() > 1
        if few_fit or (may_be_ids and not all_fit):
            return clicks
        doubt = "the clicks {} are a 0 or 1 for each place, or else ids; if they are flags, name 'clicked' in columns="
        cells.refuse(may_be_ids & (lengths > 1), column, doubt, columns={"clicked": ASK})
    cells.refuse(misfits, column, "the flags {} are not as many as the items; mend or delete the row")
    yes, no = (clicks.ids.rows(values.matches(clicks.ids.texts, f"(?i){words}")) for words in (YES, NO))
    cause = "the flag {} is neither 0 nor 1; mend or delete the row, or set padding= if the clicks are padded ids"
    clicks.within(cells).refuse(~(yes | no), clicks.ids, cause, padding=ASK)
    return shown.at(np.flatnonzero((n_flags > 0)[shown.row])[yes])


def _were_all_shown(row: np.ndarray, item: np.ndarray, shown: Entries) -> bool:
    """Whether each of these items is in the list of its row. The item -1 is in none."""
    n_ids = np.int64(len(shown.ids.texts))
    return bool((item >= 0).all() and np.isin(row * n_ids + item, shown.row * n_ids + shown.ids.codes).all())


def _is_delimited(texts: pa.Array) -> Mask:
    """Mark the cells that must be split at a separator: all but real lists and printed lists of quoted ids."""
    return ~values.matches(texts, rf"""(?s){ENTRY}.*|[\[({{]\s*['"].*[\])}}]""")


def _separator(cells: Cells, role: str) -> str | None:
    column = cells.columns[role]
    plain = _is_delimited(column.texts)
    holding = {mark: plain & np.asarray(pc.match_substring(column.texts, mark)) for mark in "|;,"}
    found = sorted((mark for mark in holding if holding[mark].any()), key=lambda mark: holding[mark].sum())
    remedy = "name what is between the ids in list_separator="
    if not found:
        return None
    marked = column.rows(holding[found[0]])
    cause = f"the {role} {{}} have {found[0]!r}"
    if len(found) > 1:
        cells.refuse(marked, column, f"{cause}, and others {found[-1]!r}; {remedy}", list_separator=ASK)
    # A mark in one id of a column of spaces must not make one id of every other list.
    spaced = column.rows(plain & ~holding[found[0]] & values.matches(column.texts, r".*[\s\pZ].*"))
    if spaced.sum() > marked.sum() and role == "items":
        cells.refuse(marked, column, f"{cause}, but most lists have spaces; {remedy}", list_separator=ASK)
    return found[0]


def _entries(cells: Cells, role: str, separator: str) -> Entries:
    """Split a column of lists into entries. Each distinct cell is split once, in batches, as that makes copies."""
    column = cells.columns[role]
    tally = column.tally()
    parts = []
    lengths = np.zeros(len(tally), np.int32)
    for first in range(0, len(tally), _CELLS_AT_ONCE):
        lists = pc.split_pattern(_marked(column.texts[first : first + _CELLS_AT_ONCE], separator), ENTRY)
        lengths[first : first + len(lists)] = lists.value_lengths().fill_null(-1)
        cells.refuse(column.rows(lengths < 0), column, f"the {role} {{}} are no list of ids; mend or delete the row")
        n_entries = int(lengths @ tally)
        checks.fits_in_memory(f"reading lists with {n_entries:,} entries", BYTES_PER_ENTRY * n_entries)
        parts.append(encode(lists.flatten(), role))
    ids = joined(parts)
    rows = pa.ListArray.from_arrays(np.append(0, lengths.cumsum()), ids.codes).take(column.codes)
    row = rows.value_parent_indices().to_numpy().astype(np.int32)
    return Entries(row, Coded(ids.texts, rows.flatten().to_numpy())).without(pc.equal(ids.texts, ""))


def _marked(texts: pa.Array, separator: str) -> pa.Array:
    """Rewrite cells such as `a b`, `a|b`, `[1, 2]` and `['a', 'b']` with `ENTRY` between their ids.

    A missing cell, such as `NA`, becomes an empty list, and one that cannot be parsed becomes null.
    """
    texts = pc.if_else(values.is_missing(texts), "", texts).cast(TEXT)
    bracketed = values.matches(texts, r"(?s)\[.*\]|\(.*\)|\{.*\}")
    bare = pc.if_else(bracketed, pc.utf8_slice_codeunits(texts, 1, -1), texts) if bracketed.any() else texts
    marked = pc.replace_substring(bare, separator, ENTRY)
    if separator == " " and not np.asarray(pc.ascii_is_printable(bare)).all():
        marked = pc.replace_substring_regex(marked, r"[\s\pZ]", ENTRY)  # slow, so only where it may find one
    plain = _is_delimited(texts)
    texts = pc.if_else(plain, marked, texts)
    if (in_quotes := ~plain & ~np.asarray(pc.starts_with(texts, ENTRY))).any():
        unquoted = [_unquoted(text) for text in texts.filter(in_quotes).to_pylist()]
        texts = pc.replace_with_mask(texts, pa.array(in_quotes), pa.array(unquoted, TEXT))
    return texts


def _unquoted(text: str) -> str | None:
    """Join the ids of a printed list such as `['a', 'b']` with `ENTRY`, or return None if it cannot be parsed.

    Each id is evaluated alone, since `literal_eval` would merge the strings of NumPy's `['a' 'b']`.
    """
    try:
        tokens = [token for token in re.findall(rf"{_STRING}|[^\s,]+", text[1:-1]) if token.lower() not in MISSING]
        entries = ENTRY.join(str(ast.literal_eval(token)) for token in tokens)
        return entries.encode("utf-16", "surrogatepass").decode("utf-16")
    except (ValueError, SyntaxError):
        return None
