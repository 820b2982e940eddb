"""Finding the separator, the header and the first row in the top lines of a text."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from fastcasc.model.refusals import ASK, Refusal, reworded
from fastcasc.tables.cells import NoRows
from fastcasc.tables.columns import Positions, Wanted
from fastcasc.tables.samples import MISSING, Sample, counts_up, quoted
from fastcasc.tables.schemas import EVENTS, LISTS, RATINGS
from fastcasc.tables.values import number

SEPARATORS = {"::": "'::'", "\t": "tab", ";": "semicolon", ",": "comma", "|": "'|'", " ": "spaces"}
SAMPLE = 100  # lines that are not empty
_DATE = r"\d[-/.: ]\d|\d{4}"

Rows = dict[int, list[str]]  # cells by line number


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    positions: Positions
    header: list[str] | None
    sample: Sample
    start: int  # the line of the header, or else of the first row
    titles: int  # the number of title lines above `start`


def is_empty(line: str) -> bool:
    return not re.search(r'[^\s,;:|"]', line)


def standardise(text: str, separator: str) -> tuple[str, str]:
    """The text as a CSV parser wants it, and the one character that now separates its cells."""
    if separator == " ":
        if any(padding in text for padding in ("  ", "\t", " \n", "\n ")) or text[:1] == " " or text[-1:] == " ":
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", text))
    elif len(separator) > 1 or not separator.isascii():
        text = text.replace(separator, "\x1f")
        separator = "\x1f"
    if '"' in text:  # a quote opens a cell only if no space comes before it
        text = text.replace(f'{separator} "', f'{separator}"')
    return text, separator


def top_lines(text: str) -> list[tuple[int, str]]:
    """Return the first `SAMPLE` lines that are not empty, with their line numbers."""
    lines = enumerate(text.split("\n", 100 * SAMPLE)[:-1], 1)
    return [(n, line) for n, line in lines if not is_empty(line)][:SAMPLE]


def find(text: str, wanted: Wanted, separator: str | None) -> Layout:
    lines = top_lines(text)
    if not lines:
        raise NoRows(f"there are no {wanted.schema.rows}")
    separators = [separator] if separator else SEPARATORS
    tables = {mark: {n: _split(n, line, mark) for n, line in lines} for mark in separators}
    names_two = set(wanted.given.values()) - {""} == {0, 1}
    may_have_two = names_two or not any(_usual_width(rows)[0] for rows in tables.values())
    least = 2 if may_have_two and wanted.schema is not RATINGS else 3
    votes = {mark: _usual_width(rows, least)[1] for mark, rows in tables.items()}
    if header := _header(tables, votes, wanted):
        line, mark = header
        return _with_header(tables[mark], line, mark, wanted)
    best = max(votes, key=votes.__getitem__)
    if not votes[best]:
        roles = ", ".join(" or ".join(roles) for roles in wanted.schema.needed)
        cause = f"line {lines[0][0]}: {quoted(lines[0][1])} does not split into the columns {roles}"
        raise Refusal(f'{cause}; if it has them all, name what is between them, as in separator="#"', separator=ASK)
    return _without_known_header(tables[best], best, _usual_width(tables[best], least)[0], wanted)


def _header(tables: dict[str, Rows], votes: dict[str, int], wanted: Wanted) -> tuple[int, str] | None:
    """Find the header's line number and its separator, if there is a header.

    For each separator, `tables` has the top lines split by it, and `votes` the number of those with the usual width.
    """
    n_roles = {}  # how many roles each possible header names; the most win, as a title may mention two
    for mark in sorted(votes, key=lambda mark: -votes[mark]):
        rows = tables[mark]
        # Lists hold spaces or commas of their own, which can outvote the true separator.
        is_likely = 2 * votes[mark] >= max(votes.values()) or wanted.schema is LISTS
        for n, cells in rows.items():
            fits = len(cells) > 1 and (is_likely or len(cells) == 2) and wanted.is_header(cells)
            if not fits or (mark == " " and _is_sentence(rows, n, wanted)):
                continue
            count = sum(map(bool, wanted.candidates(cells).values()))
            if count >= (4 if wanted.schema is LISTS else 3):
                return n, mark
            if _usual_width({m: rows[m] for m in rows if m >= n}, 2)[0] == len(cells):
                n_roles[n, mark] = count
    return max(n_roles, key=n_roles.__getitem__, default=None)


def _is_sentence(rows: Rows, start: int, wanted: Wanted) -> bool:
    """Whether a line that looks like a header is a title, which mentions the columns of a narrower table below.

    That is assumed only if it names them in their usual order, or a real header follows.
    """
    body = {n: cells for n, cells in rows.items() if n > start}
    width = _usual_width(body)[0]
    if not 0 < width < len(rows[start]):
        return False
    found = {role: columns[0] for role, columns in wanted.candidates(rows[start]).items() if columns}
    in_order = sorted(found, key=found.__getitem__) == list(wanted.schema.orders.get(width, ()))[: len(found)]
    return in_order or any(map(wanted.is_header, body.values()))


def _split(n: int, line: str, separator: str) -> list[str]:
    line, delimiter = standardise(line, separator)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise ValueError(f"line {n} is not a row of a table ({error})") from None


def _usual_width(rows: Rows, least: int = 3) -> tuple[int, int]:
    """The commonest number of cells from `least` up, and how many rows have it."""
    widths = Counter(len(cells) for cells in rows.values() if len(cells) >= least)
    return widths.most_common(1)[0] if widths else (0, 0)


def _with_header(rows: Rows, start: int, separator: str, wanted: Wanted) -> Layout:
    header = rows[start]
    body = [cells for n, cells in rows.items() if n > start]
    if body and all(len(cells) == len(header) + 1 for cells in body):
        if not any(cells[-1] for cells in body):
            header = [*header, ""]
        elif len(body) > 2 and counts_up([cells[0] for cells in body]):
            header = ["", *header]  # R gives its row numbers no name
    elif body and not header[-1] and all(len(cells) == len(header) - 1 for cells in body):
        header = header[:-1]
    try:
        positions = wanted.by_name(header, body)
    except ValueError as error:
        raise reworded(error, f"line {start}: {error}") from None
    titles = {n: cells for n, cells in rows.items() if n < start}
    for n, cells in titles.items():
        if len(cells) == len(header) and all(cells[i] for i in positions.values()) and _is_row(cells, positions):
            row = "a rating" if wanted.schema is RATINGS else "a row"
            raise ValueError(f"line {n} looks like {row}, but the header is in line {start}; move or delete one")
    return Layout(separator, len(header), positions, header, body, start, len(titles))


def _without_known_header(rows: Rows, separator: str, width: int, wanted: Wanted) -> Layout:
    # Whatever might be a damaged row is no title: it is left for the parser to refuse.
    start = next((n for n, cells in rows.items() if not _is_title(cells, width)), min(rows))
    first = rows[start]
    body = [cells for n, cells in rows.items() if n >= start and len(cells) == width]
    filled = width - (wanted.schema is not LISTS and not any(cells[-1] for cells in body))
    if len(first) == width and _could_be_names(first[:filled], body[1:], wanted):
        return _with_header(rows, start, separator, wanted)
    try:
        positions = wanted.by_position(filled, body)
    except ValueError as error:
        raise reworded(error, f"line {start}: {error}") from None
    if not wanted.given:
        _refuse_doubts(f"line {start}", body, filled, wanted)
    return Layout(separator, width, positions, None, body, start, sum(n < start for n in rows))


def _could_be_names(cells: list[str], body: list[list[str]], wanted: Wanted) -> bool:
    if any(number(cell) is not None or cell.lower() in MISSING for cell in cells[1:]):
        return False
    if wanted.schema is LISTS:  # all of a row may be words, but a name comes once and holds no number
        return not any(re.search(r"\d", cell) or cell in [row[i] for row in body] for i, cell in enumerate(cells))
    return not any(re.search(_DATE, cell) for cell in cells[1:] if wanted.schema is EVENTS)


def _refuse_doubts(place: str, body: list[list[str]], width: int, wanted: Wanted) -> None:
    """Refuse a table with no header if the usual order of columns may well misread it."""
    if body[0] == [str(i) for i in range(len(body[0]))]:
        raise Refusal(
            f"{place} may be {'a rating' if wanted.schema is RATINGS else 'a row'} or a header of numbers; "
            f"give columns={list(range(width))} if it is no header, or columns={body[0]} if it is",
            columns=ASK,
        )
    last = [number(cells[width - 1]) for cells in body]
    ends_in_ratings = width == 4 and all(0 <= (value or -1) <= 10 for value in last)
    if ends_in_ratings and len(body) > 2 and counts_up([cells[0] for cells in body]):
        raise wanted.unclear(f"{place}: the first column may be users or row numbers, and there is no header")
    if wanted.schema is EVENTS and width == 3 and all(value is not None and abs(value) <= 100 for value in last):
        raise wanted.unclear(f"{place}: there is no time column, unless the third holds times, not ratings")


def _is_title(cells: list[str], width: int) -> bool:
    starts_with_word = not cells[0][:1].isdigit()
    return starts_with_word and (len(cells) != width or not any(cells[1:])) and number(cells[-1]) is None


def _is_row(cells: list[str], positions: Positions) -> bool:
    if "rating" in positions:
        return number(cells[positions["rating"]]) is not None
    return "timestamp" not in positions or bool(re.search(r"\d", cells[positions["timestamp"]]))
