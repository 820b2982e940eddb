"""Parsing any source into `Cells`, with the parser that its content calls for."""

import contextlib
import dataclasses
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model import files
from fastcasc.model.refusals import Refusal, reworded
from fastcasc.tables import columns, ignored, json_lines, ragged, sources, typed
from fastcasc.tables.cells import ENTRY, Cells, Mask, NoRows, concatenated
from fastcasc.tables.columns import Wanted
from fastcasc.tables.decoding import Decoder, is_json
from fastcasc.tables.options import Options
from fastcasc.tables.samples import Sample, filled, holds, quoted
from fastcasc.tables.schemas import EVENTS, SEQUENCES, Schema
from fastcasc.tables.text import read_delimited

Table = TypeVar("Table")
_LIST = rf"(?s)[\[({ENTRY}].*|\w+([ ,;|]+\w+)+"


def read(
    source: Any, schema: Schema, options: Options, interpret: Callable[[Cells, Options], Table], parsed: list[Cells]
) -> Table:
    """What `interpret` makes of the source's cells; errors name the source.

    parsed: earlier cells of this file, by the same columns, separator and encoding. They are used again if they can be.
    """
    wanted = Wanted.checked(schema, options.columns)
    try:
        cells = next(filter(None, (_narrowed(cells, wanted) for cells in parsed)), None)
        if cells is None:
            cells = _parse(source, wanted, options)
            parsed.append(cells)
        cells = dataclasses.replace(cells, verbatim=wanted.verbatim)
        table = interpret(cells, options)
    except ValueError as error:
        message = files.printable(f"{_name_of(source, wanted)}: {error}")
        if schema is EVENTS and isinstance(error, Refusal) and holds_sequences(source, options):
            remedy = "If each row is an id and then its items in order, give sequences=True"
            raise Refusal(f"{message}. {remedy}", sequences=True) from None
        raise reworded(error, message) from None
    ignored.warn(cells, wanted)
    return table


def _name_of(source: Any, wanted: Wanted) -> str:
    if isinstance(source, str | os.PathLike):
        return str(source)
    return "the matrix" if typed.is_matrix(source, wanted) else "the data frame"


def holds_sequences(source: Any, options: Options) -> bool:
    """Whether each row seems to be an id and then its items."""
    wanted = Wanted(SEQUENCES, {})
    header, sample = top_of(source, wanted, options)
    found = wanted.candidates(header)
    if ragged.numbered(header) and (len(header) > 4 or found["session"]):
        return True
    has_lists = any(holds(sample, i, _LIST) for i in found["items"])
    if has_lists and any(2 * len(set(filled(sample, i))) > len(sample) for i in found["session"]):
        return True
    if isinstance(source, str | os.PathLike):
        with (
            contextlib.suppress(ValueError),
            sources.unpacked(Path(source).expanduser(), "sequences") as (file, _),
            contextlib.closing(Decoder(file, options.encoding)) as decoder,
        ):
            return ragged.resembles_sequences(next(decoder.blocks(), (1, ""))[1])
    return False


class _Top(Exception):
    """Ends the parsing once the header and the first rows are known."""


class _Glance(Wanted):
    is_a_glance = True

    def by_name(self, header: Any, sample: Sample) -> NoReturn:
        raise _Top(header if isinstance(header, list) else [], sample)

    by_position = by_name  # type: ignore[assignment]


def top_of(source: Any, wanted: Wanted, options: Options) -> tuple[list[str], Sample]:
    """A source's header, if any, and its first rows. A fault is left for `read` to report."""
    try:
        with contextlib.suppress(ValueError, OSError, pa.ArrowException):
            _parse(source, _Glance(wanted.schema, wanted.given, wanted.ignored), options)
    except _Top as top:
        return top.args
    return [], []


def facts_of(cells: Cells, empty: Mask, counts: dict[str, Any]) -> dict[str, str]:
    """Return the facts that `inspect` prints: the format and columns that were found, then `counts`."""
    found = {}
    if cells.positions:
        found["columns"] = columns.describe(cells.positions, cells.header)
    if cells.positions or cells.dropped:
        found["ignored columns"] = ignored.listed(cells)
    counts = {"rows": (~empty).sum(), "empty rows skipped": cells.empty_lines + empty.sum()} | counts
    return cells.facts | found | {name: f"{count:,}" for name, count in counts.items()}


def _narrowed(cells: Cells, wanted: Wanted) -> Cells | None:
    """Reuse cells that were parsed for one kind of table as another kind, or return None if they lack a column."""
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
        cells, form = _parse_path(Path(source).expanduser(), wanted, options)
    elif typed.is_matrix(source, wanted):
        cells = typed.read_matrix(source, wanted, options.unrated is None)
        form = "matrix of users by items"
    else:
        cells = typed.read_frame(source, wanted)
        form = "data frame"
    cells.facts = {"format": form} | cells.facts
    return cells


def _parse_path(path: Path, wanted: Wanted, options: Options) -> tuple[Cells, str]:
    """A file, or a folder with one table in one file or in parts."""
    parts = {}
    names = sources.parts_in(path, wanted.schema.rows)
    for name in names:
        try:
            parts[name], form = _parse_file(path / name, wanted, options)
        except NoRows:
            continue
        except ValueError as error:
            raise reworded(error, f"{quoted(name)}: {error}") from None
    if not parts:
        return _parse_file(path / names[0] if names else path, wanted, options)
    cells = concatenated(parts)
    partitions = dict.fromkeys(key for name in names for key in re.findall(r"([^/=]+)=[^/]*/", name))
    cells.dropped = [*cells.dropped, *(key for key in partitions if key not in (cells.header or ()))]
    return cells, f"{form}, {len(names):,} parts in a folder"


def _parse_file(path: Path, wanted: Wanted, options: Options) -> tuple[Cells, str]:
    with sources.unpacked(path, wanted.schema.rows) as (file, packing):
        if sources.peek(file) == b"PAR1":
            return typed.read_parquet(file, wanted), "Parquet" + packing
        cells, form = _parse_text(file, wanted, options)
        return cells, form + packing


def _parse_text(file: IO[bytes], wanted: Wanted, options: Options) -> tuple[Cells, str]:
    with contextlib.closing(Decoder(file, options.encoding)) as decoder:
        blocks = decoder.blocks()
        top = next(blocks, (1, ""))[1].removeprefix("\ufeff")
        if is_json(top):
            cells, form = json_lines.read_json(top, blocks, wanted)
        else:
            form = "text"
            is_ragged = ragged.may_be_ragged(top, wanted, options.separator)
            cells = (ragged.read_lines if is_ragged else read_delimited)(top, blocks, wanted, options.separator)
    if decoder.assumed and not all(pc.all(pc.string_is_ascii(ids.texts)).as_py() for ids in cells.columns.values()):
        doubt = f"the {wanted.schema.rows} are not UTF-8, so their ids were read as cp1252"
        warnings.warn(f"{doubt}; encoding= sets that", stacklevel=1)
    cells.facts = {"encoding": decoder.encoding + (" (assumed)" if decoder.assumed else "")} | cells.facts
    return cells, form
