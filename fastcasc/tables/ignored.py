"""Columns that have no role, but may change what the rows mean: flags, and counts."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.tables import schemas, values
from fastcasc.tables.cells import Batch, Cells, as_text, gather, plain
from fastcasc.tables.columns import Positions, Wanted
from fastcasc.tables.samples import Sample, column_name, counts_up, filled, holds, plain_name

WATCHED = "watched"  # begins the role under which such a column is read
_ON = f"(?i){schemas.YES}|on|x|pos(itive)?|accept(ed)?|hit|liked?"
_OFF = f"(?i){schemas.NO}|off|neg(ative)?|reject(ed)?|miss|disliked?|view(ed)?|seen|displayed|served"
_SHOWN = f"(?i){schemas.SHOWN_ONLY}"
_RESPONSES = set(schemas.RESPONSES) - {"label", "target", "y"}  # those three may number classes
_ANY_FLAG = "|".join(pattern.removeprefix("(?i)") for pattern in (_ON, _OFF, _SHOWN))


class Watch:
    """Reads to their ends the ignored columns that start like flags, since a sorted file starts with one value."""

    def __init__(
        self, wanted: Wanted, header: Sequence[str] | None, width: int, sample: Sample, positions: Positions
    ) -> None:
        is_settled = "clicked" in wanted.given
        spare = [i for i in range(width) if i not in positions.values() and not wanted.ignores(header, i)]
        self._watched = {f"{WATCHED} {i}": i for i in spare if not is_settled and _may_be_flags(header, sample, i)}
        self._tallies = {role: np.zeros(5, np.int64) for role in self._watched}
        self.positions = positions | self._watched  # of all that is to be read
        self._wanted = wanted
        self._top: dict[str, Any] = {"header": header, "width": width, "sample": sample, "positions": positions}

    def gather(self, batches: Iterable[Batch], place: Callable[[int], str]) -> Cells:
        """The cells of the columns that have roles, from batches that have all `positions`."""
        cells = gather(map(self._counted, batches), place, self._wanted)
        header = self._top["header"]
        flags = [i for role, i in self._watched.items() if _are_flags(_name(header, i), *self._tallies[role])]
        return dataclasses.replace(cells, flags=flags, **self._top)

    def _counted(self, batch: Batch) -> Batch:
        for role, tally in self._tallies.items():
            with contextlib.suppress(pa.ArrowException):  # of a type that has no text
                tally += _tally(batch[role])
        return {role: column for role, column in batch.items() if role not in self._watched}


def _name(header: Sequence[str] | None, i: int) -> str:
    return plain_name(header[i]) if header else ""


def _may_be_flags(header: Sequence[str] | None, sample: Sample, i: int) -> bool:
    name = _name(header, i)
    cells = filled(sample, i)
    if name in ("", "unnamed0", "index") and len(cells) > 1 and counts_up(cells):
        return False
    if not cells:
        return bool(name)
    is_action = name in schemas.ACTIONS or any(re.fullmatch(_SHOWN, cell) for cell in cells)
    return is_action or name in _RESPONSES or holds(sample, i, _ANY_FLAG)


def _tally(column: pa.Array) -> list[int]:
    """How many cells say yes, no and "only shown"; how many are empty; and how many there are."""
    distinct, counts = pc.value_counts(plain(column)).flatten()
    texts = as_text(distinct)
    kinds = [*(values.matches(texts, pattern) for pattern in (_ON, _OFF, _SHOWN)), values.is_missing(texts)]
    return [*(counts.to_numpy()[kind].sum() for kind in kinds), len(column)]


def _are_flags(name: str, on: int, off: int, shown: int, empty: int, total: int) -> bool:
    if name in _RESPONSES:  # whose 0 is none, whatever the others are
        return 0 < off + shown < total or 0 < on == total - empty < total
    others = total - on - off - shown - empty
    return 0 < shown < total or (on > 0 and off + empty > 0 and 20 * others <= on + off)


def listed(cells: Cells) -> str:
    """The ignored columns, but for those with no name and nothing in them."""
    spare = [i for i in range(cells.width) if i not in cells.positions.values()]
    shown = [i for i in spare if (cells.header and cells.header[i]) or filled(cells.sample, i)]
    names = [column_name(cells.header, i) for i in shown[:30]]
    return ", ".join(names + [f"and {len(shown) - 30:,} more"] * (len(shown) > 30)) or "none"


def warn(cells: Cells, wanted: Wanted) -> None:
    header = cells.header
    spare = [i for i in range(cells.width) if i not in cells.positions.values() and not wanted.ignores(header, i)]
    if flags := [i for i in spare if i in cells.flags]:
        takes_flags = wanted.schema is schemas.EVENTS and "clicked" not in cells.positions
        remedy = f"if 0 means not clicked, give columns={{'clicked': {_key(header, flags[0])!r}}}"
        _warn(header, flags, "flags", remedy if takes_flags else "if some rows should not count, delete them")
    named = [i for i in spare if header and re.fullmatch(schemas.COUNTS, plain_name(header[i]))]
    if counts := [i for i in named if i not in flags and holds(cells.sample, i, r"\d[\d,.]*") and _varies(cells, i)]:
        _warn(header, counts, "counts", "if a row stands for several, write out each")


def _varies(cells: Cells, i: int) -> bool:
    return bool(set(filled(cells.sample, i)) - {"1", "1.0"})


def _key(header: Sequence[str] | None, i: int) -> str | int:
    return header[i] if header and header[i] else i


def _warn(header: Sequence[str] | None, columns: list[int], what: str, remedy: str) -> None:
    names = ", ".join(column_name(header, i) for i in columns[:20])
    subject = f"the columns {names} hold {what}, and are" if columns[1:] else f"the column {names} holds {what}, and is"
    confirmation = f"columns={{'ignored': {[_key(header, i) for i in columns[:20]]}}}"
    warnings.warn(
        f"{subject} ignored, so every row counts alike; {remedy}, or confirm with {confirmation}", stacklevel=1
    )
