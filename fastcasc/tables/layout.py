"""Finding the separator, the header and the first rating in the top lines of a text."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from fastcasc.tables import columns
from fastcasc.tables.cells import quoted
from fastcasc.tables.columns import HINT, Positions, Wanted
from fastcasc.tables.values import MISSING, number

SEPARATORS = {"::": "'::'", "\t": "tab", ";": "semicolon", ",": "comma", "|": "'|'", " ": "spaces"}
SAMPLE = 100  # lines that are not empty

Rows = dict[int, list[str]]  # cells by line number


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    positions: Positions
    header: list[str] | None
    start: int  # the line of the header, or else of the first rating
    titles: int  # lines with text above that


def is_empty(line: str) -> bool:
    return not re.search(r'[^\s,;:|"]', line)


def standardise(text: str, separator: str) -> tuple[str, str]:
    """The text as a CSV parser wants it, and the one character that now separates its cells."""
    if separator == " ":
        if any(padding in text for padding in ("  ", "\t", " \n", "\n ")) or text[:1] == " " or text[-1:] == " ":
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", text))
    elif len(separator) > 1 or not separator.isascii():
        text, separator = text.replace(separator, "\x1f"), "\x1f"
    if '"' in text:  # a quote opens a cell only if no space comes before it
        text = text.replace(f'{separator} "', f'{separator}"')
    return text, separator


def find(text: str, given: Wanted, separator: str | None) -> Layout:
    lines = [(n, line) for n, line in enumerate(text.split("\n", 100 * SAMPLE)[:-1], 1) if not is_empty(line)][:SAMPLE]
    if not lines:
        raise ValueError("there are no ratings")
    tables = {s: {n: _split(n, line, s) for n, line in lines} for s in ([separator] if separator else SEPARATORS)}
    votes = {s: _usual_width(rows)[1] for s, rows in tables.items()}
    best = max(votes, key=votes.__getitem__)
    if not votes[best]:
        raise ValueError(
            f"line {lines[0][0]}: {quoted(lines[0][1])} does not split into a user, an item and a rating; "
            'if it has all three, name what is between them, as in separator="#"'
        )
    for candidate in sorted(votes, key=lambda s: -votes[s]):
        for n, cells in tables[candidate].items():
            if 2 * votes[candidate] >= votes[best] and columns.is_header(cells, given):
                return _with_header(tables[candidate], n, candidate, given)
    return _without_known_header(tables[best], best, given)


def _split(n: int, line: str, separator: str) -> list[str]:
    line, delimiter = standardise(line, separator)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise ValueError(f"line {n} is not a row of ratings ({error})") from None


def _usual_width(rows: Rows) -> tuple[int, int]:
    """The commonest number of cells from three up, and how many rows have it."""
    widths = Counter(len(cells) for cells in rows.values() if len(cells) >= 3)
    return widths.most_common(1)[0] if widths else (0, 0)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _with_header(rows: Rows, start: int, separator: str, given: Wanted) -> Layout:
    header, body = rows[start], [cells for n, cells in rows.items() if n > start]
    if body and all(len(cells) == len(header) + 1 for cells in body):
        if not any(cells[-1] for cells in body):
            header = [*header, ""]
        elif len(body) > 2 and _counts_up([cells[0] for cells in body]):
            header = ["", *header]  # R gives its row numbers no name
    elif body and not header[-1] and all(len(cells) == len(header) - 1 for cells in body):
        header = header[:-1]
    try:
        positions = columns.by_name(header, given)
    except ValueError as error:
        raise ValueError(f"line {start}: {error}") from None
    titles = {n: cells for n, cells in rows.items() if n < start}
    for n, cells in titles.items():
        if len(cells) == len(header) and all(cells[i] for i in positions.values()) and _is_rating(cells, positions):
            raise ValueError(f"line {n} looks like a rating, but the header is in line {start}; move or delete one")
    return Layout(separator, len(header), positions, header, start, len(titles))


def _without_known_header(rows: Rows, separator: str, given: Wanted) -> Layout:
    width = _usual_width(rows)[0]
    # Whatever might be a damaged rating is no title: it is left for the parser to refuse.
    start = next((n for n, cells in rows.items() if not _is_title(cells, width)), min(rows))
    first, body = rows[start], [cells for n, cells in rows.items() if n >= start and len(cells) == width]
    filled = width - (not any(cells[-1] for cells in body))
    if len(first) == width and all(number(cell) is None and cell.lower() not in MISSING for cell in first[1:filled]):
        return _with_header(rows, start, separator, given)
    try:
        positions = columns.by_position(filled, given)
    except ValueError as error:
        raise ValueError(f"line {start}: {error}") from None
    if not given and first == [str(i) for i in range(width)]:
        raise ValueError(
            f"line {start} may be a rating or a header of numbers; give columns=[0, 1, 2] if it is a rating, "
            'or columns=["0", "1", "2"] if it is a header'
        )
    ends_in_ratings = filled == 4 and all(0 <= (number(cells[3]) or -1) <= 10 for cells in body)
    if not given and ends_in_ratings and len(body) > 2 and _counts_up([cells[0] for cells in body]):
        raise ValueError(f"line {start}: the first column may be users or row numbers, and there is no header; {HINT}")
    return Layout(separator, width, positions, None, start, sum(n < start for n in rows))


def _is_title(cells: list[str], width: int) -> bool:
    starts_with_word = not cells[0][:1].isdigit()
    return starts_with_word and (len(cells) != width or not any(cells[1:])) and number(cells[-1]) is None


def _is_rating(cells: list[str], positions: Positions) -> bool:
    return number(cells[positions["rating"]]) is not None
