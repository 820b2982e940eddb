"""JSON Lines: an object in each line, whose keys are the columns."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.json

from fastcasc.tables.cells import ENTRY, Batch, Cells, as_text, gather
from fastcasc.tables.columns import Wanted, quoted
from fastcasc.tables.decoding import Blocks, LineIndex

SAMPLE = 1000  # lines, which give the keys and their types


def is_json(top: str) -> bool:
    """A comment or a code fence above it is no reason to take JSON for delimited text."""
    return bool(re.match(r"""\s*((//|#|```).*\s+){0,9}(\[\s*)?\{\s*("[^"\n]*"|'[^'\n]*')\s*:""", top))


def first_records(top: str) -> tuple[list[dict[str, Any]], list[str]]:
    """Some objects, and all their keys."""
    sample = [record for _, record in itertools.islice(_records(1, top), SAMPLE)]
    return sample, list(dict.fromkeys(key for record in sample for key in record))


def read_json_lines(top: str, blocks: Blocks, wanted: Wanted) -> Cells:
    """`top` is the first block, and `blocks` has the others."""
    sample, header = first_records(top)
    positions = wanted.by_name(header)
    keys, lines = {role: header[i] for role, i in positions.items()}, LineIndex()
    schema, empty_lines = None, 0
    with contextlib.suppress(pa.ArrowException, OverflowError):
        schema = pa.schema({key: pa.array([record.get(key) for record in sample]).type for key in keys.values()})

    def batches() -> Iterator[Batch]:
        nonlocal empty_lines
        for first, text in itertools.chain([(1, top)], blocks):
            table = _parse(text, schema)
            if table is not None and len(table) == text.count("\n"):
                lines.append(range(first, first + len(table)))
                batch = {role: table[key].combine_chunks() for role, key in keys.items()}
                yield {role: as_text(column) if role == "timestamp" else column for role, column in batch.items()}
            else:  # Python is slower, but takes a key whose type varies, and knows the line of a fault
                records = dict(_records(first, text))
                lines.append(list(records))
                empty_lines += text.count("\n") - len(records)
                yield {
                    role: pa.array(
                        [_text(line, record.get(key), role) for line, record in records.items()], pa.string()
                    )
                    for role, key in keys.items()
                }

    cells = gather(batches(), lines.place, wanted.schema.rows)
    cells.header, cells.positions, cells.empty_lines = header, positions, empty_lines
    return cells


def _parse(text: str, schema: pa.Schema | None) -> pa.Table | None:
    if schema is None:
        return None
    data = text.encode()
    with contextlib.suppress(pa.ArrowException):
        return pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    return None


def _records(first: int, text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, content in enumerate(text.split("\n"), first):
        if content.strip():
            try:
                record = json.loads(content)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                remedy = "mend or delete it, or save the file as JSON Lines, with one object in each line"
                raise ValueError(f"line {line}: {quoted(content)} is not one whole JSON object; {remedy}")
            yield line, record


def _text(line: int, value: Any, role: str) -> str:
    if isinstance(value, list) and role in ("items", "clicks"):
        return "".join(ENTRY + _text(line, entry, "item") for entry in value)
    if isinstance(value, list | dict):
        raise ValueError(f"line {line}: the {role}, {quoted(value)}, is not a number or text; mend or delete the row")
    is_whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 2**53)
    return "" if value is None else str(int(value) if is_whole else value)
