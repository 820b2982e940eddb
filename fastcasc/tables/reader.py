"""From any source to its cells."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model import checks, files
from fastcasc.tables import columns, json_lines, sources, typed
from fastcasc.tables.cells import Cells, Mask
from fastcasc.tables.columns import Sample, Wanted
from fastcasc.tables.decoding import Decoder, is_json
from fastcasc.tables.schemas import Schema
from fastcasc.tables.text import read_delimited

Table = TypeVar("Table")


@dataclass
class Options:
    """How to read. `fastcasc.instances.from_ratings` explains each; None means inferred."""

    columns: Any = None
    scale: Any = None  # once checked: the lowest and the highest rating
    separator: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    skip_unrated: bool = False
    unrated: Any = None  # once checked: a list
    list_separator: str | None = None
    padding: Any = None  # once checked: text
    skip_incomplete: bool = False

    def __post_init__(self) -> None:
        if _is_list(self.scale):
            if len(self.scale) != 2:
                raise ValueError(f"scale must be the highest rating, or the lowest and the highest, not {self.scale!r}")
            low = checks.real("scale[0]", self.scale[0], -float("inf"))
            self.scale = low, checks.real("scale[1]", self.scale[1], low, strict=True)
        elif self.scale is not None:
            self.scale = 0.0, checks.real("scale", self.scale, strict=True)
        if self.unrated is not None:
            marks = self.unrated if _is_list(self.unrated) else [self.unrated]
            self.unrated = [checks.real("unrated", mark, -float("inf")) for mark in marks]
        checks.one_of("skip_unrated", self.skip_unrated, (False, True))
        checks.one_of("skip_incomplete", self.skip_incomplete, (False, True))
        if self.padding is not None and not isinstance(self.padding, str):
            self.padding = str(checks.whole("padding", self.padding, -(2**63), 2**64))
        for name in ("separator", "encoding", "time_format", "list_separator"):
            option = getattr(self, name)
            if option is not None and (not isinstance(option, str) or not option or set(option) & set('"\r\n\0')):
                raise ValueError(f"{name} must be text without quotes or line breaks, not {option!r}")


def read(
    source: Any, schema: Schema, options: Options, interpret: Callable[[Cells, Options], Table], parsed: list[Cells]
) -> Table:
    """What `interpret` makes of the source's cells; errors name the source.

    parsed: earlier cells of this file, by the same columns, separator and encoding. They are used again if they can be.
    """
    wanted = Wanted.checked(schema, options.columns)
    name = (
        source if isinstance(source, str | os.PathLike) else "the matrix" if typed.is_matrix(source, wanted) else None
    )
    try:
        cells = next(filter(None, (_narrowed(cells, wanted) for cells in parsed)), None)
        if cells is None:
            parsed.append(cells := _parse(source, wanted, options))
        return interpret(cells, options)
    except ValueError as error:
        raise ValueError(files.printable(f"{name or 'the data frame'}: {error}")) from None


class _Top(Exception):
    """Ends the parsing once the header and the first rows are known."""


class _Glance(Wanted):
    def by_name(self, header: Any, sample: Sample) -> NoReturn:
        raise _Top(header if isinstance(header, list) else [], sample)

    by_position = by_name  # type: ignore[assignment]


def top_of(path: Path, wanted: Wanted, options: Options) -> tuple[list[str], Sample]:
    """A file's header, if any, and its first rows. A fault is left for `read` to report."""
    try:
        with contextlib.suppress(ValueError, OSError, pa.ArrowException):
            _parse(path, _Glance(wanted.schema, wanted.given), options)
    except _Top as top:
        return top.args
    return [], []


def facts_of(cells: Cells, empty: Mask, counts: dict[str, Any]) -> dict[str, str]:
    """The form that was found, then these counts, as text fit to print."""
    found = {"columns": columns.describe(cells.positions, cells.header)} if cells.positions else {}
    counts = {"rows": (~empty).sum(), "empty rows skipped": cells.empty_lines + empty.sum()} | counts
    return cells.facts | found | {name: f"{count:,}" for name, count in counts.items()}


def _is_list(option: Any) -> bool:
    return (isinstance(option, Sequence) and not isinstance(option, str)) or getattr(option, "ndim", 0) == 1


def _narrowed(cells: Cells, wanted: Wanted) -> Cells | None:
    """Cells that were read for one kind of table, as another kind wants them; None if they lack a column."""
    with contextlib.suppress(ValueError):
        if cells.header is not None:
            positions = wanted.by_name(cells.header, cells.sample)
        else:  # a file of three columns or of five means something else to each kind
            has_four = sorted(cells.positions.values()) == [0, 1, 2, 3]
            positions = wanted.by_position(4, cells.sample) if has_four else {"": 0}
        if positions.items() <= cells.positions.items():
            kept = {role: column for role, column in cells.columns.items() if role in positions}
            timestamp = cells.timestamp if "timestamp" in positions else None
            return dataclasses.replace(cells, columns=kept, timestamp=timestamp, positions=positions)
    return None


def _parse(source: Any, wanted: Wanted, options: Options) -> Cells:
    if isinstance(source, str | os.PathLike):
        with sources.unpacked(Path(source).expanduser(), wanted.schema.rows) as (file, packing):
            if sources.peek(file) == b"PAR1":
                cells, form = typed.read_parquet(file, wanted), "Parquet"
            else:
                cells, form = _parse_text(file, wanted, options)
            form += packing
    elif typed.is_matrix(source, wanted):
        cells, form = typed.read_matrix(source, wanted, options.unrated is None), "matrix of users by items"
    else:
        cells, form = typed.read_frame(source, wanted), "data frame"
    cells.facts = {"format": form} | cells.facts
    return cells


def _parse_text(file: IO[bytes], wanted: Wanted, options: Options) -> tuple[Cells, str]:
    with contextlib.closing(Decoder(file, options.encoding)) as decoder:
        blocks = decoder.blocks()
        top = next(blocks, (1, ""))[1].removeprefix("\ufeff")
        if is_json(top):
            cells, form = json_lines.read_json(top, blocks, wanted)
        else:
            cells, form = read_delimited(top, blocks, wanted, options.separator), "text"
    if decoder.assumed and not all(pc.all(pc.string_is_ascii(ids.texts)).as_py() for ids in cells.columns.values()):
        doubt = f"the {wanted.schema.rows} are not UTF-8, so their ids were read as cp1252"
        warnings.warn(f"{doubt}; encoding= sets that", stacklevel=1)
    cells.facts = {"encoding": decoder.encoding + (" (assumed)" if decoder.assumed else "")} | cells.facts
    return cells, form
