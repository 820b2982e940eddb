"""Finding and removing padding: the id that fills short lists."""

import re
from typing import Any, NamedTuple

import numpy as np

from fastcasc.tables import values
from fastcasc.tables.cells import Cells, Entries, Mask
from fastcasc.tables.samples import MISSING

_USUAL = r"(?i)(0|-1|-100|-?9{2,})(\.0+)?|\W*pad(ding)?\W*|-|nan|null|none|<na>"
_MOST_SUSPECTS = 20


class _Places(NamedTuple):
    """Where an id stands in the lists that have it."""

    entries: Mask
    is_last: bool  # no other id ever follows it
    is_first: bool
    repeats: bool


def removed(entries: Entries, padding: str) -> Entries:
    return entries.without(_spellings(entries, padding))


def find(cells: Cells, shown: Entries, clicks: Entries | None) -> str:
    """Infer the padding id, or return "" for none.

    Only -1 (as the one negative id) and a null (among numbers) are inferred, and only at the lists' ends. Any other id
    that looks like padding gets a warning or a refusal.
    """
    texts = shown.ids.texts
    within = shown.within(cells)
    is_usual = values.matches(texts, _USUAL) & (shown.ids.tally() > 0)
    for code in np.flatnonzero(is_usual)[:_MOST_SUSPECTS]:
        text = re.sub(r"\.0+$", "", texts[code].as_py())
        places = _places(shown, code)
        is_at_an_end = places.is_last or places.is_first
        is_minus_one = text == "-1" and not values.matches(texts, r"-([2-9]|1\d).*").any()
        is_null = text.lower() in MISSING and np.count_nonzero(~values.matches(texts, values.NUMERIC + "|")) == 1
        if (is_minus_one or is_null) and is_at_an_end:
            return text
        if not is_at_an_end or _is_often_clicked(text, places, shown, clicks):
            continue
        if is_at_an_end and places.repeats:
            cause = f"the item {text!r} repeats at an end of a list; if it pads the lists, give padding={text!r}"
            within.refuse(places.entries, shown.ids, cause, padding=text)
        is_plain = re.fullmatch(r"\d+", text)  # any other is named as an odd id
        if is_plain and places.is_last and not places.is_first and _have_one_length(shown):
            _announce(within, shown, places, text)

    # Any id can pad, such as the number of items. It then fills lists to one length, and repeats.
    repeated = shown.ids.codes[1:][(np.diff(shown.ids.codes) == 0) & (np.diff(shown.row) == 0)]
    if not len(repeated):
        return ""
    code = np.bincount(repeated).argmax()
    if not is_usual[code] and _have_one_length(shown):
        text = texts[code].as_py()
        places = _places(shown, code)
        if (places.is_last or places.is_first) and not _is_often_clicked(text, places, shown, clicks):
            _announce(within, shown, places, text)
    return ""


def _spellings(entries: Entries, text: str) -> Mask:
    return values.matches(entries.ids.texts, re.escape(text) + r"(\.0+)?")


def _places(shown: Entries, code: Any) -> _Places:
    row = shown.row
    entries = shown.ids.codes == code
    at = np.flatnonzero(entries)

    def has_no_other(step: int) -> bool:
        beside = (at + step).clip(0, len(row) - 1)
        return bool(((row[beside] != row[at]) | entries[beside]).all())

    return _Places(entries, has_no_other(1), has_no_other(-1), repeats=bool((np.diff(row[at]) == 0).any()))


def _have_one_length(shown: Entries) -> bool:
    lengths = np.bincount(shown.row)
    return bool(lengths[lengths > 0].min() == lengths.max())


def _is_often_clicked(text: str, places: _Places, shown: Entries, clicks: Entries | None) -> bool:
    """Whether the clicks show that this id is a real item, since nobody clicks padding.

    Padding may also stand for "no click" in the clicks column, but then no list has empty clicks.
    """
    if clicks is None:
        return False
    clicked_in = np.unique(clicks.row[clicks.ids.rows(_spellings(clicks, text))])
    shown_in = np.unique(shown.row[places.entries])
    if 20 * len(clicked_in) < len(shown_in) or not np.isin(clicked_in, shown_in).all():
        return False
    n_lists = np.count_nonzero(np.bincount(shown.row))
    some_have_no_click = len(np.unique(clicks.row)) < n_lists
    ends_the_longest = len(clicked_in) < len(shown_in) == n_lists and not places.repeats
    return bool(some_have_no_click or ends_the_longest)


def _announce(within: Cells, shown: Entries, places: _Places, text: str) -> None:
    doubt = f"the item {text!r} may be padding; padding={text!r} says so, and padding='' denies it"
    within.warn(places.entries, shown.ids, doubt)
