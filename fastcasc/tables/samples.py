"""What a table's header and first rows look like."""

import re
from collections.abc import Iterable, Sequence

Sample = Sequence[Sequence[str]]  # the first rows
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")


def filled(sample: Sample, i: int) -> list[str]:
    """The cells of a column that are not missing."""
    return [row[i][:2000] for row in sample if i < len(row) and row[i].lower() not in MISSING]


def holds(sample: Sample, i: int, pattern: str) -> bool:
    """Whether most of a column's filled sample cells fit the pattern. The full read reports any that are bad."""
    cells = filled(sample, i)
    return 2 * sum(bool(re.fullmatch(pattern, cell, re.I)) for cell in cells) > len(cells)


def counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def plain_name(name: str) -> str:
    """A name without case, punctuation or RecBole's type: `User ID` and `user_id:token` are `userid`."""
    return re.sub(r":(token|float)(_seq)?$|[\W_]", "", name.strip().casefold())


def spare_names(header: Sequence[str], taken: Iterable[Iterable[int]]) -> dict[int, str]:
    """The plain names of the named columns that are in none of these groups, by position."""
    used = {i for group in taken for i in group}
    names = enumerate(map(plain_name, header))
    return {i: name for i, name in names if i not in used and name not in ("", "unnamed0")}


def quoted(text: object) -> str:
    """A cell for a message: short, and with its control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:60] + "...")


def column_name(header: Sequence[str] | None, i: int) -> str:
    return quoted(header[i]) if header and header[i] else f"position {i}"


def rival_names(header: Sequence[str], columns: Iterable[int]) -> str:
    return " and ".join(f"{quoted(header[i])} (position {i})" for i in columns)
