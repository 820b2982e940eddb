"""Reading sequences with a cell for each item: lines of any length, or a numbered column for each place."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import layout
from fastcasc.tables.cells import ENTRY, Batch, Cells, NoRows, as_text, gather, plain, side_by_side
from fastcasc.tables.columns import Wanted
from fastcasc.tables.decoding import Blocks, LineIndex
from fastcasc.tables.samples import MISSING, counts_up, plain_name, quoted
from fastcasc.tables.schemas import SEQUENCES

_MARKS = ("\t", "::", ";", ",", "|", ":", " ")  # what may follow an id
_NUMBERED = r"(\D*)(\d{1,9})"  # a column's plain name, such as item3
_MOST_HEADINGS = 10  # lines


class _Form(NamedTuple):
    mark: str  # between the cells
    id: int | None  # the position of the id's cell, or None if rows have no id
    others: Sequence[int]  # the positions of further cells that are no items
    places: Sequence[int] = ()  # the positions of the item columns, if a header numbers them


def numbered(names: Sequence[str]) -> list[int]:
    """The columns that are named item1, item2 and so on, or 0, 1 and so on, by their numbers."""
    matches = {i: found for i, name in enumerate(names) if (found := re.fullmatch(_NUMBERED, plain_name(name)))}
    stem = next((stem for stem, _ in Counter(found[1] for found in matches.values()).most_common(1)), None)
    numbers = {i: int(found[2]) for i, found in matches.items() if found[1] == stem}
    columns = sorted(numbers, key=numbers.__getitem__)
    return columns if len(columns) > 1 and counts_up([str(numbers[i]) for i in columns]) else []


def joined(columns: Sequence[pa.Array]) -> pa.Array:
    """Merge a column for each place into one column of lists, with `ENTRY` before each item."""
    return side_by_side(["", *(as_text(plain(column)) for column in columns)], ENTRY)


def may_be_ragged(top: str, wanted: Wanted, separator: str | None) -> bool:
    """Whether to read this text as sequences with a cell for each item, and not as an ordinary table.

    It is an ordinary table if `columns` names the items, or its header does and is not just an id and then the items.
    """
    if wanted.schema is not SEQUENCES or wanted.is_a_glance or "items" in wanted.given:
        return False
    for _, line in _top_lines(top)[:_MOST_HEADINGS]:
        for mark in [separator] if separator else layout.SEPARATORS:
            names = line.rstrip(mark).split(mark)
            if mark != " " and len(names) > 1 and not numbered(names) and wanted.is_header(names):
                found = wanted.candidates(names)
                return len(names) == 2 and not (found["items"] == [0] and found["session"] == [1])
    return True


def read_lines(top: str, blocks: Blocks, wanted: Wanted, separator: str | None) -> Cells:
    """Read a sequence from each line. `top` is the text's first block, and `blocks` has the others."""
    lines = _top_lines(top)
    mark = separator or _commonest_mark([line for _, line in lines])
    rows = [[cell.strip(' "') for cell in line.split(mark)] for _, line in lines]
    n_headings, has_header = _headings(rows, wanted)
    if n_headings == len(lines):
        raise NoRows("there are no sequences")
    start = lines[n_headings][0]
    if has_header:
        form = _form_by_header(lines[n_headings - 1][0], rows[n_headings - 1], mark, wanted)
    else:
        form = _form_by_rows(start, rows[n_headings:], mark, wanted)
    index = LineIndex()

    def batches() -> Iterator[Batch]:
        for first, text in itertools.chain([(start, top.split("\n", start - 1)[-1])], blocks):
            filled = {n: line for n, line in enumerate(text.split("\n")[:-1], first) if not layout.is_empty(line)}
            index.append(list(filled))
            index.empty += text.count("\n") - len(filled)
            split = [_id_and_items(n, line, form) for n, line in filled.items()]
            batch = {"items": pa.array([items for _, items in split], pa.string())}
            if form.id is not None:
                batch["session"] = pa.array([name for name, _ in split], pa.string())
            yield batch

    cells = gather(batches(), index.place, wanted)
    cells.dropped = _unused_names(rows[:n_headings], has_header, form, wanted)
    cells.empty_lines = start - 1 - n_headings + index.empty
    cells.facts = {"separator": layout.SEPARATORS.get(mark, quoted(mark)), "header and title lines": f"{n_headings:,}"}
    return cells


def _unused_names(headings: Sequence[Sequence[str]], has_header: bool, form: _Form, wanted: Wanted) -> list[str]:
    """Name the unused columns, for a warning.

    They come from a header that numbers the places, or from a heading of several cells that was taken for a title.
    """
    last = headings[-1] if headings else []
    if not has_header:
        return [name for name in last if name] if form.mark != " " and sum(map(bool, last)) > 2 else []
    unused = [i for i in form.others if form.places and i != form.id and not wanted.ignores(last, i)]
    return [last[i] for i in unused if last[i] and i not in wanted.waived(last, len(last))]


def resembles_sequences(top: str) -> bool:
    """Whether each line has an id of its own, and then several items that are all spelled alike."""
    rows = [re.findall(r"""[^\s,;:|"'\[\]]+""", line) for _, line in _top_lines(top)]
    rows = [row for row in rows if not all(map(str.isalpha, row[0].split("_")))] or rows
    if len(rows) < 2 or len({row[0] for row in rows}) < len(rows) or max(map(len, rows)) < 3:
        return False
    shapes = {re.sub(r"-?\d{1,8}", "0", re.sub(r"[^\W\d]+", "a", item)) for row in rows for item in row[1:]}
    have_one_length = len(set(map(len, rows))) == 1
    return len(shapes) == 1 and not (have_one_length and len(rows[0]) == 3)


def _top_lines(top: str) -> list[tuple[int, str]]:
    return [(n, line.strip()) for n, line in layout.top_lines(top) if re.search(r"\w", line)]


def _commonest_mark(lines: Sequence[str]) -> str:
    """Guess the separator: the mark that follows the id in most lines. A space or colon may be part of an id."""
    votes: Counter[str] = Counter()
    for line in lines:
        line = re.sub(r'^"[^"]*"', "0", line)
        found = {mark: line.find(mark) for mark in _MARKS if mark in line}
        if line.count(":") != 1:
            found.pop(":", None)
        if len(found) > 1 and " " in found and not re.match(r"\S*\d\S* +[^\s,;:|]", line):
            del found[" "]
        if found:
            votes[min(found, key=found.__getitem__)] += 1
    return votes.most_common(1)[0][0] if votes else " "


def _headings(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[int, bool]:
    """The number of titles and headers above the first row, and whether the last of them is a header."""
    ids_have_digits = 2 * sum(bool(re.search(r"\d", row[0])) for row in rows[1:]) >= len(rows[1:]) > 0
    name = wanted.given.get("session")
    by_names = Wanted(wanted.schema, {"session": name} if name and isinstance(name, str) else {})
    n_titles = 0
    for k, row in enumerate(rows[:_MOST_HEADINGS]):
        ids = by_names.candidates(row)["session"]
        are_names = not _are_items(row, rows[k + 1 :])
        has_odd_id = ids_have_digits and not re.search(r"\d", row[0])
        if 0 in ids or (numbered(row) and (ids or not row[0] or (are_names and not re.search(r"\d", row[0])))):
            return k + 1, True
        if k == n_titles and (not any(row[1:]) or (has_odd_id and are_names)):
            n_titles += 1
    return n_titles, False


def _are_items(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether most words after a row's first cell are among the items below it, or all are numbers."""
    words = re.findall(r"\w+", " ".join(row[1:]))
    items = {word for other in below for word in re.findall(r"\w+", " ".join(other[1:]))}
    return 2 * sum(word in items for word in words) > len(words) or all(map(str.isdigit, words))


def _form_by_header(line: int, header: Sequence[str], mark: str, wanted: Wanted) -> _Form:
    has_ids = wanted.given.get("session") != ""
    places = numbered(header)
    if not places:
        if mark != " " and sum(map(bool, header)) > 2:
            raise wanted.unclear(f"line {line}: there is no items column among {', '.join(map(quoted, header[:20]))}")
        return _Form(mark, 0, ()) if has_ids else _Form(mark, None, (0,))
    others = [i for i in range(len(header)) if i not in places]
    ids = [i for i in wanted.candidates(header)["session"] if i in others] or others
    at = ids[0] if ids and has_ids else None
    return _Form(mark, at, others, places)


def _form_by_rows(line: int, rows: Sequence[Sequence[str]], mark: str, wanted: Wanted) -> _Form:
    at = wanted.given.get("session", 0)
    if isinstance(at, str) and at:
        raise wanted.unclear(f"line {line}: there is no header with the column {quoted(at)}")
    is_rectangle = len({len(row) for row in rows}) == 1
    if mark != " " and is_rectangle and rows[0][0] == "0" and counts_up(rows[0]) and "session" not in wanted.given:
        remedy = "delete it if it is one, or else give columns={'session': 0}"
        raise Refusal(f"line {line} may be a header of numbers; {remedy}", columns={"session": ASK})
    return _Form(mark, at if isinstance(at, int) else None, [i for i in wanted.ignored if isinstance(i, int)])


def _id_and_items(n: int, line: str, form: _Form) -> tuple[str, str]:
    """Split a line into its id and its items. The items come as one text, which `list_cells` splits later."""
    line, delimiter = layout.standardise(line.strip() if form.mark == " " else line, form.mark)
    name, _, rest = ("", "", line) if form.id is None else line.partition(delimiter)
    if rest.lstrip().startswith(("[", "(")) and rest.rstrip(delimiter + " ").endswith(("]", ")")):
        return name, rest.rstrip(delimiter)  # a printed list, with no quotes around it
    try:
        cells = next(csv.reader([line], delimiter=delimiter, strict=True)) if '"' in line else line.split(delimiter)
    except csv.Error:
        raise ValueError(f"line {n}: a quote opens a cell and does not close it; mend or delete it") from None
    name = cells[form.id] if form.id is not None and form.id < len(cells) else ""
    if form.places:
        beyond = cells[len(form.places) + len(form.others) :]
        cells = [cells[i] for i in form.places if i < len(cells)] + beyond
    else:
        cells = [cell for i, cell in enumerate(cells) if i != form.id and i not in form.others]
    while cells and cells[-1].strip().lower() in MISSING:
        cells.pop()
    if form.mark == " " and any(other in rest for other in ",;|"):
        return name, " ".join(cells)
    return name, cells[0] if len(cells) == 1 and not form.places else ENTRY.join(["", *cells])
