"""What cells mean: numbers and ids."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.tables import odd_ids
from fastcasc.tables.cells import TEXT, Cells, Coded, Entries, Mask, as_text, matches
from fastcasc.tables.samples import MISSING
from fastcasc.tables.schemas import NO, SHOWN_ONLY, YES

SKIP = ", or give skip_incomplete=True"
GROUPED = r"[1-9]\d{0,2}([,.' " + "\xa0\u202f" + r"]\d{3})*"  # 1,234,567 in any country
SHEET_ERRORS = r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!)|#{3,}"  # what a spreadsheet saves for a failed cell
NUMERIC = r"-?\d+(\.\d+)?"
_NARROW = {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}  # as East Asian keyboards type them
_WIDE = "[\\d\uff10-\uff19]*[\uff10-\uff19][\\d\uff10-\uff19]*"
EXPONENT = r"(\d)(?:[.,](\d+))?[eE]\+(\d{1,3})"


def number(text: str) -> float | None:
    """A finite number, with a decimal point or a decimal comma."""
    text = text.translate(_NARROW)
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def is_missing(texts: pa.Array) -> Mask:
    start = pc.utf8_slice_codeunits(texts, 0, 1 + max(map(len, MISSING)))  # so that long cells are not copied
    return np.asarray(pc.is_in(pc.utf8_lower(start), pa.array(MISSING)))


def absent(texts: pa.Array, role: str) -> Mask:
    """Mark the texts that stand for a missing id.

    Where users, items or states have names, "None" or "NA" may be one, so only "" and "#N/A" count.
    """
    missing = is_missing(texts)
    are_names = role in ("user", "item", "state", "click") and not (matches(texts, NUMERIC) | missing).all()
    return matches(texts, "|#N/A") if are_names else missing


def untimed(times: pa.ChunkedArray, or_words: bool = False) -> Mask:
    if pa.types.is_temporal(times.type) or pa.types.is_nested(times.type):
        return np.asarray(times.is_null())
    return matches(as_text(times), r"\D*") if or_words else is_missing(as_text(times))


def incomplete(cells: Cells, *roles: str) -> Mask:
    """The rows that lack their time or one of these roles, of those that the table has."""
    lacking = [column.rows(absent(column.texts, role)) for role, column in cells.columns.items() if role in roles]
    return np.logical_or.reduce(lacking) | (cells.timestamp is not None and untimed(cells.timestamp))


def flags(column: Coded) -> tuple[Mask, Mask, Mask]:
    """Mark the rows that say "clicked", those that say "not clicked", and the blank ones.

    In a column with clicks but no explicit "not clicked", blank cells count as not clicked.
    """
    yes, no = (matches(column.texts, f"(?i){words}") for words in (YES, f"{NO}|{SHOWN_ONLY}"))
    no = is_missing(column.texts) if yes.any() and not no.any() else no
    return column.rows(yes), column.rows(no), column.rows(is_missing(column.texts) & ~no)


def ids(cells: Cells, column: Coded, role: str, kept: Mask, can_skip: bool = False) -> Coded:
    """The column with one spelling per id, coded in the order of the ids."""
    texts = column.texts
    missing = is_missing(column.texts)

    def all_are(pattern: str) -> bool:
        return bool((matches(texts, pattern) | missing).all())

    failed = column.rows(matches(texts, SHEET_ERRORS))
    cells.refuse(failed & kept, column, f"the {role} is a spreadsheet's error, {{}}; mend or delete the row")
    if matches(texts, f"{EXPONENT}|{_WIDE}").any():
        texts = pa.array([in_plain_digits(text) for text in texts.to_pylist()], TEXT)
        rounded = column.rows(matches(texts, EXPONENT))
        cells.refuse(rounded & kept, column, f"the {role} {{}} may have lost digits; save the ids as text")
    if all_are(GROUPED):
        texts = pc.replace_substring_regex(texts, r"[^\d]", "")
    elif all_are(r"-?\d+([.,]00?)?"):
        texts = pc.replace_substring_regex(texts, r"[.,]0+$", "")
    elif not all_are("[[:ascii:]]*"):  # macOS stores accents apart from their letters
        texts = pa.array([unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in texts.to_pylist()], TEXT)
    numeric = all_are(NUMERIC)
    cause = f"the {role} is missing ({{}}); fill it in or delete the row" + SKIP * can_skip
    remedy = {"skip_incomplete": True} if can_skip else {}
    cells.refuse(column.rows(absent(texts, role)) & kept, column, cause, **remedy)

    distinct = pc.unique(texts)
    keys = [distinct]
    if numeric:
        # Floats tie on long ids, and their digits decide then.
        digits = pc.utf8_ltrim(distinct, "0")
        value = pc.if_else(is_missing(distinct), "0", distinct).cast(pa.float64())
        keys = [value, pc.utf8_length(digits), digits, distinct]
    table = pa.table({str(i): key for i, key in enumerate(keys)})
    ordered = distinct.take(pc.sort_indices(table, [(name, "ascending") for name in table.column_names]))
    return Coded(ordered, pc.index_in(texts, ordered).to_numpy()[column.codes])


def id_columns(cells: Cells, roles: Iterable[str], kept: Mask, can_skip: bool = False) -> dict[str, Coded]:
    """Apply `ids` to each of these roles that the table has. Warnings of odd ids come after all refusals."""
    columns = {role: ids(cells, cells.columns[role], role, kept, can_skip) for role in roles if role in cells.columns}
    for role, column in columns.items():
        odd_ids.warn(cells, column, role, kept)
    return columns


def item_entries(cells: Cells, entries: Entries, padding: str | None) -> Entries:
    """Give each item id of the lists one spelling. With `padding=""`, negative ids such as -1 draw no warning."""
    within = entries.within(cells)
    every = np.ones(len(entries.row), bool)
    item = ids(within, entries.ids, "item", every)
    odd_ids.warn(within, item, "item", ~item.rows(matches(item.texts, r"-\d+")) if padding == "" else every)
    return Entries(entries.row, item)


def in_plain_digits(text: str) -> str:
    """Write an id in plain digits where none was lost: 1.2E+01 becomes 12, but 1.2E+05 may be rounded, and stays."""
    if re.fullmatch(_WIDE, text):
        return text.translate(_NARROW)
    if found := re.fullmatch(EXPONENT, text):
        first, rest, power = found.groups("")
        if len(rest.rstrip("0")) <= int(power) <= len(rest):
            return first + rest[: int(power)]
    return text
