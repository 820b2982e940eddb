"""Warnings about ids that do not look like the rest of their column. Such ids are still taken as they stand."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.tables.cells import ENTRY, Cells, Coded, Mask, matches
from fastcasc.tables.samples import quoted

_SAMPLE = 1000  # the number of ids from which the usual form is judged
_MARK = r"-\d{1,3}|[^\pL\pN]+"  # no real id: a filler or an end mark, such as -1 or "--"
_SUMMARY = r"(?i)(grand |sub)?totals?:?|sum(me)?|mean|average|gesamt|\(?\d+ rows?( affected| selected)?\)?"
_PART = r"""['"]?\w*\d\w*['"]?"""
_LIST = rf"(?s){ENTRY}.*|\[.*\]|{_PART}([ ,;|]+{_PART}){{2,}}|\w+(\|\w+){{2,}}"
# Such as 70:4, for item 70 with its rating. The groups hold the item.
_WITH_A_VALUE = rf"(\d+)[-_]\S+|(\w*\d\w*)(?:[:=@#/*(]\S+| (?:{_MARK}))|(\w+)[:=@#/*(][\d.]+\)?"
_DASHED_CODE = r"\w+(-\w+){2,}"  # as UUIDs and ISBNs are
_FEWEST_SORTED = 50  # distinct pairs of adjacent items; fewer may be sorted by chance, or in a toy log


def warn(cells: Cells, column: Coded, role: str, kept: Mask) -> None:
    """Warn of the first kind of odd id that the column has, if any."""
    if role in cells.verbatim or matches(column.texts, r"\d*").all():
        return
    tally = column.at(kept).tally()
    is_used = (tally > 0) & ~matches(column.texts, "")
    if not is_used.any():
        return
    for find in _unlike_the_usual, _with_several_parts, _nearly_another:
        is_odd, doubt = find(column.texts, tally * is_used, role)
        if (is_odd := is_odd & is_used).any():
            others = f" (one of {np.count_nonzero(is_odd):,} such ids)" * bool(np.count_nonzero(is_odd) > 1)
            pads = "give padding= if it fills lists, " * (role == "item")
            text = f"the {role} {{}} {doubt}{others}. It counts as an id; mend the file, {pads}or {_confirm(role)}"
            cells.warn(column.rows(is_odd) & kept, column, text)
            return


def warn_if_sorted(cells: Cells, item: Coded, follows: Mask) -> None:
    """Warn if items always come in the order of their ids, as after an export that sorted them.

    `follows` marks every item but the first of its list or session.
    """
    if "item" in cells.verbatim:
        return
    as_text = pc.rank(item.texts, tiebreaker="dense").to_numpy().astype(np.int32)
    for rank in np.arange(len(item.texts), dtype=np.int32), as_text:
        for end in 10_000, None:  # the first entries are mostly enough to show that they are not sorted
            ranks = rank[item.codes[:end]]
            at = np.flatnonzero(follows[:end])
            if (ranks[at] < ranks[at - 1]).any() and (ranks[at] > ranks[at - 1]).any():
                break
        else:
            if len(np.unique(ranks[at].astype(np.int64) * len(rank) + ranks[at - 1])) >= _FEWEST_SORTED:
                doubt = "the items always stand in the order of their ids, so their real order seems lost"
                cells.warn(follows, item, f"{doubt}; export them as they came, or {_confirm('item')}")
                return


def _confirm(role: str) -> str:
    return f"confirm with columns={{'verbatim': [{role!r}]}}"


def _unlike_the_usual(texts: pa.Array, tally: np.ndarray, role: str) -> tuple[Mask, str]:
    """Mark the ids that lack the column's usual pattern of digits and letters.

    Names have no such pattern, so among them only fillers, total rows and rare items with a `|` are marked.
    """
    is_mark = matches(texts, _MARK)
    others = np.flatnonzero(tally * ~is_mark)
    if not len(others):
        return np.zeros(len(texts), bool), ""
    sample = others[:: max(1, len(others) // _SAMPLE)]
    ids = texts.take(sample).to_pylist()
    if form := _usual_form(ids, tally[sample]):
        lengths = Counter(map(len, ids))
        length = max(lengths, key=lengths.__getitem__)
        same_length = rf"|[\w-]{{{length}}}" * (6 <= length <= 100)  # as ISBNs and hashes mix digits and letters
        usual = next(text for text in ids if _form(text) == form)
        return is_mark | ~matches(texts, form + same_length), f"does not look like {quoted(usual)}"
    is_odd = is_mark | (matches(texts, _SUMMARY) & (tally == 1))
    has_bar = matches(texts, r".*\|.*")
    if role == "item" and 2 * np.count_nonzero(has_bar[others]) < len(others):
        is_odd |= has_bar
    return is_odd, "does not look like the others"


def _usual_form(ids: list[str], tally: np.ndarray) -> str | None:
    """The pattern of half of the ids, or of half of the rows, if it has digits and no space."""
    forms = np.array([_form(text) for text in ids], object)
    for form, count in Counter(forms).most_common(5):
        is_usual = 2 * count >= len(ids) or (count >= 3 and 2 * tally[forms == form].sum() >= tally.sum())
        if is_usual and r"\d" in form and " " not in form:
            return form
    return None


def _form(text: str) -> str:
    """A pattern for the ids that differ from this one only in their runs of digits and of letters."""
    if re.fullmatch(r"-?\d+", text):
        return r"-?\d+"
    runs = re.findall(r"(?s)(\d+)|([^\W\d_]+)|(.)", text[:100])
    return "".join(r"\d+" if digits else r"\pL+" if letters else _escaped(mark) for digits, letters, mark in runs)


def _escaped(mark: str) -> str:
    return " " if mark.isspace() else rf"\x{{{ord(mark):x}}}"


def _with_several_parts(texts: pa.Array, tally: np.ndarray, role: str) -> tuple[Mask, str]:
    """Mark ids that look like lists, or like items with a value (`70:4`), even if the whole column does."""
    is_list = matches(texts, _LIST if role == "item" else rf"(?s){ENTRY}.*|\[.*\]") & (tally > 0)
    if is_list.any() or role != "item":
        return is_list, "looks like a list"
    has_value = matches(texts, _WITH_A_VALUE) & ~matches(texts, _DASHED_CODE) & (tally > 0)
    heads = pc.replace_substring_regex(texts.filter(has_value), f"^(?:{_WITH_A_VALUE})$", r"\1\2\3")
    is_no_prefix = pc.count_distinct(heads).as_py() > 1  # as `doc:` would be
    return has_value & is_no_prefix, "looks like an item with a mark on it"


def _nearly_another(texts: pa.Array, tally: np.ndarray, role: str) -> tuple[Mask, str]:
    """Mark the rarest of the ids that differ from another only in case, width, spaces or a final point."""
    is_odd = np.zeros(len(texts), bool)
    if role in ("session", "list"):  # these are made by a machine, for which case counts
        return is_odd, ""
    loose = pc.utf8_lower(pc.utf8_normalize(texts, "NFKD"))
    loose = pc.replace_substring_regex(loose, r"[\pC\pZ]|\.$", "").dictionary_encode().indices.to_numpy()
    alike = np.flatnonzero((np.bincount(loose, tally > 0)[loose] > 1) & (tally > 0))
    if not len(alike):
        return is_odd, ""
    rare = alike[tally[alike].argmin()]
    is_odd[rare] = True
    usual = next(code for code in alike if loose[code] == loose[rare] and code != rare)
    return is_odd, f"is not {quoted(texts[usual])}"
