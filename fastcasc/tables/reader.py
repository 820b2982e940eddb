"""From any source to one checked rating per user and item."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastcasc.model import checks, files
from fastcasc.model.checks import Floats
from fastcasc.tables import repeats, sources, values
from fastcasc.tables.cells import Cells, Coded
from fastcasc.tables.columns import Wanted, wanted
from fastcasc.tables.text import read_text
from fastcasc.tables.typed import read_frame, read_parquet


@dataclass(frozen=True)
class Ratings:
    """A row per rating. A lower code means a lower id."""

    user: Coded
    item: Coded
    value: Floats
    scale: float
    facts: dict[str, str]


def read(
    source: Any,
    *,
    columns: object = None,
    scale: float | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    skip_unrated: bool = False,
) -> Ratings:
    """Read a file or a data frame. `fastcasc.instances.from_ratings` explains the options."""
    given = wanted(columns)
    scale = None if scale is None else checks.real("scale", scale, strict=True)
    checks.one_of("skip_unrated", skip_unrated, (False, True))
    for name, option in (("separator", separator), ("encoding", encoding), ("time_format", time_format)):
        if option is not None and (not isinstance(option, str) or not option or set(option) & set('"\r\n\0')):
            raise ValueError(f"{name} must be text without quotes or line breaks, not {option!r}")
    is_path = isinstance(source, str | os.PathLike)
    try:
        if is_path:
            cells, facts, n_empty = _read_file(Path(source).expanduser(), given, separator, encoding)
        else:
            cells, facts = read_frame(source, given)
            facts, n_empty = {"format": "data frame"} | facts, 0
        return _interpret(cells, facts, n_empty, scale, time_format, skip_unrated)
    except ValueError as error:
        raise ValueError(files.printable(f"{source if is_path else 'the data frame'}: {error}")) from None


def _read_file(
    path: Path, given: Wanted, separator: str | None, encoding: str | None
) -> tuple[Cells, dict[str, str], int]:
    with sources.unpacked(path) as (file, packing):
        if sources.peek(file) == b"PAR1":
            cells, facts = read_parquet(file, given)
            return cells, {"format": f"Parquet{packing}"} | facts, 0
        cells, facts, n_empty = read_text(file, given, separator, encoding)
        return cells, {"format": f"text{packing}"} | facts, n_empty


def _interpret(
    cells: Cells, facts: dict[str, str], n_empty: int, scale: float | None, time_format: str | None, skip_unrated: bool
) -> Ratings:
    unrated = cells.rating.rows(values.is_missing(cells.rating.texts))
    empty = unrated.copy()
    for column in (cells.user, cells.item):
        empty &= column.rows(values.matches(column.texts, ""))
    if not skip_unrated:
        cause = "the rating is missing ({}); fill it in, or leave such rows out with skip_unrated=True"
        cells.refuse(unrated & ~empty, cells.rating, cause)
    kept = ~unrated
    if not kept.any():
        raise ValueError("there are no ratings")
    user, item = values.ids(cells, cells.user, "user", kept), values.ids(cells, cells.item, "item", kept)
    numbers, top = values.ratings(cells, kept, scale)
    replaced = repeats.replaced(cells, user, item, kept, time_format)
    values.warn_of_strays(cells, user, "user", kept)
    values.warn_of_strays(cells, item, "item", kept)
    kept[replaced] = False
    user, item = Coded(user.texts, user.codes[kept]), Coded(item.texts, item.codes[kept])

    counts = {
        "rows": len(empty) - empty.sum(),
        "empty rows skipped": n_empty + empty.sum(),
        "unrated rows skipped": unrated.sum() - empty.sum(),
        "repeats replaced": len(replaced),
        "ratings": len(user.codes),
        "users": np.count_nonzero(np.bincount(user.codes)),
        "items": np.count_nonzero(np.bincount(item.codes)),
    }
    facts = facts | {name: f"{count:,}" for name, count in counts.items()}
    facts["scale"] = f"{top:g} ({'inferred' if scale is None else 'given'})"
    return Ratings(user, item, numbers[cells.rating.codes[kept]], top, facts)
