"""Sequences whose items are cells: lines of any length, or a table with a numbered column for each place."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import layout
from fastcasc.tables.cells import ENTRY, Batch, Cells, as_text, gather, plain
from fastcasc.tables.columns import Wanted
from fastcasc.tables.decoding import Blocks, LineIndex
from fastcasc.tables.samples import MISSING, counts_up, plain_name, quoted

_MARKS = ("\t", "::", ";", ",", "|", ":", " ")  # what may follow an id
_NUMBERED = r"(\D*)\d+"  # a column's plain name, such as item3


def numbered(names: Sequence[str]) -> list[int]:
    """The columns that are named item1, item2 and so on, or 0, 1 and so on."""
    stems = {i: found[1] for i, name in enumerate(names) if (found := re.fullmatch(_NUMBERED, plain_name(name)))}
    stem = next((stem for stem, _ in Counter(stems.values()).most_common(1)), None)
    columns = [i for i in stems if stems[i] == stem]
    numbers = [plain_name(names[i]).removeprefix(stems[i]).lstrip("0") or "0" for i in columns]
    return columns if len(columns) > 1 and counts_up(numbers) else []


def joined(columns: Sequence[pa.ChunkedArray]) -> pa.Array:
    """Columns for the places as one, in the text of real lists."""
    texts = [as_text(plain(column.combine_chunks())) for column in columns]
    return pc.binary_join_element_wise("", *texts, ENTRY)


def has_named_items(top: str, wanted: Wanted, separator: str | None) -> bool:
    """Whether one column holds the items, by the header or by `columns`. Such a table is read like any other."""
    if "items" in wanted.given:
        return True
    for _, line in _top_lines(top)[:10]:
        for mark in [separator] if separator else layout.SEPARATORS:
            names = line.split(mark)
            if len(names) > 2 and mark != " " and not numbered(names) and wanted.is_header(names):
                return True
    return False


def read_lines(top: str, blocks: Blocks, wanted: Wanted, separator: str | None) -> Cells:
    """`top` is the first block, and `blocks` has the others."""
    lines = _top_lines(top)
    if not lines:
        raise ValueError("there are no sequences")
    has_ids = wanted.given.get("session") != ""
    mark = separator or _commonest_mark([line for _, line in lines])
    start, n_headings = _first_row(lines, mark, wanted)
    index = LineIndex()
    body = itertools.chain([(start, top.split("\n", start - 1)[-1])], blocks)

    def batches() -> Iterator[Batch]:
        for first, text in body:
            rows = {n: line for n, line in enumerate(text.split("\n")[:-1], first) if not layout.is_empty(line)}
            index.append(list(rows))
            index.empty += text.count("\n") - len(rows)
            split = [_id_and_items(n, line, mark, has_ids) for n, line in rows.items()]
            batch = {"items": pa.array([items for _, items in split], pa.string())}
            yield batch | ({"session": pa.array([name for name, _ in split], pa.string())} if has_ids else {})

    cells = gather(batches(), index.place, wanted)
    cells.empty_lines = start - 1 - n_headings + index.empty
    cells.facts = {"separator": layout.SEPARATORS.get(mark, quoted(mark)), "header and title lines": f"{n_headings:,}"}
    return cells


def resembles_sequences(top: str) -> bool:
    """Whether each line has an id of its own, and then several items that are all spelled alike."""
    rows = [re.findall(r"""[^\s,;:|"'\[\]]+""", line) for _, line in _top_lines(top)]
    rows = [row for row in rows if not all(map(str.isalpha, row[0].split("_")))] or rows[1:]
    if len(rows) < 2 or len({row[0] for row in rows}) < len(rows) or max(map(len, rows)) < 3:
        return False
    shapes = {re.sub(r"-?\d{1,8}", "0", re.sub(r"[^\W\d]+", "a", item)) for row in rows for item in row[1:]}
    have_one_length = len(set(map(len, rows))) == 1
    return len(shapes) == 1 and not (have_one_length and len(rows[0]) == 3)


def _top_lines(top: str) -> list[tuple[int, str]]:
    lines = enumerate(top.split("\n", 100 * layout.SAMPLE)[:-1], 1)
    return [(n, line.strip()) for n, line in lines if re.search(r"\w", line)][: layout.SAMPLE]


def _commonest_mark(lines: Sequence[str]) -> str:
    """What follows the id in most lines. A space or a colon may be part of an id."""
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


def _first_row(lines: Sequence[tuple[int, str]], mark: str, wanted: Wanted) -> tuple[int, int]:
    """Its line, and the number of titles and headers above it."""
    rows = [[cell.strip(' "') for cell in line.split(mark)] for _, line in lines]
    ids_have_digits = 2 * sum(bool(re.search(r"\d", row[0])) for row in rows[1:]) >= len(rows[1:]) > 0
    n_headings = 0
    for k, row in enumerate(rows[:10]):
        is_header = bool(wanted.candidates(row[:1])["session"]) or (bool(numbered(row)) and not row[0])
        is_title = not re.search(r"\d", row[0]) if ids_have_digits else not any(row[1:])
        if is_header or (is_title and k == n_headings):
            n_headings = k + 1
        if is_header:
            _refuse_other_columns(lines[k][0], row, mark, wanted)
            break
    if n_headings == len(lines):
        raise ValueError("there are no sequences")
    line, first = lines[n_headings][0], rows[n_headings]
    is_rectangle = len({len(row) for row in rows[n_headings:]}) == 1
    if mark != " " and is_rectangle and first[0] == "0" and counts_up(first) and "session" not in wanted.given:
        remedy = "delete it if it is one, or else give columns={'session': 0}"
        raise Refusal(f"line {line} may be a header of numbers; {remedy}", columns={"session": ASK})
    return line, n_headings


def _refuse_other_columns(line: int, header: Sequence[str], mark: str, wanted: Wanted) -> None:
    names = [name for name in header[1:] if name]
    if mark != " " and len(names) > 1 and len(numbered(names)) < len(names):
        raise wanted.unclear(f"line {line}: there is no items column among {', '.join(map(quoted, header[:20]))}")


def _id_and_items(n: int, line: str, mark: str, has_id: bool) -> tuple[str, str]:
    """The items as the text of one cell, which `list_cells` splits."""
    line, delimiter = layout.standardise(line.strip() if mark == " " else line, mark)
    name, _, rest = line.partition(delimiter) if has_id else ("", "", line)
    if rest.lstrip().startswith(("[", "(")):  # a printed list, with no quotes around it
        return name, rest.rstrip(delimiter)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, strict=True)) if '"' in line else line.split(delimiter)
    except csv.Error:
        raise ValueError(f"line {n}: a quote opens a cell and does not close it; mend or delete it") from None
    name = cells.pop(0) if has_id else ""
    while cells and cells[-1].strip().lower() in MISSING:
        cells.pop()
    if mark == " " and any(other in rest for other in ",;|"):
        return name, " ".join(cells)
    return name, cells[0] if len(cells) == 1 else ENTRY.join(["", *cells])
