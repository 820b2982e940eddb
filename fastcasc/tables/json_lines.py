"""JSON: an object in each line, or an array of objects. Their keys are the columns."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.json

from fastcasc.model import checks
from fastcasc.tables import typed
from fastcasc.tables.cells import ENTRY, LIST_ROLES, Batch, Cells, as_text, gather
from fastcasc.tables.columns import Wanted, quoted
from fastcasc.tables.decoding import Blocks, LineIndex

SAMPLE = 1000  # lines, which give the keys and their types
MEMORY_PER_CHARACTER = 16  # as Python's objects


def read_json(top: str, blocks: Blocks, wanted: Wanted) -> tuple[Cells, str]:
    """`top` is the first block, and `blocks` has the others."""
    is_one_value = re.match(r"\s*(\[|\{([^\n]*[,:\[{])?\s*\n)", top)  # rather than one in each line
    sample = [] if is_one_value else [record for _, record in itertools.islice(_records(1, top), SAMPLE)]
    header = list(dict.fromkeys(key for record in sample for key in record))
    nested = {key for record in sample for key, value in record.items() if typed.are_objects(value)}
    if sample and not typed.must_unnest(header, nested, wanted):
        return _read_lines(top, blocks, header, sample, wanted), "JSON Lines"
    text = top + "".join(block for _, block in blocks)
    checks.fits_in_memory(f"reading {checks.size_text(len(text))} of nested JSON", MEMORY_PER_CHARACTER * len(text))
    if sample:
        lines, records = zip(*_records(1, text), strict=True)
        return typed.read_frame(pd.DataFrame(records, dtype=object), wanted, lambda i: f"line {lines[i]}"), "JSON Lines"
    try:
        whole = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"this is not one whole JSON value ({error}); mend it there") from None
    if not typed.are_objects(whole := whole if isinstance(whole, list) else [whole]):
        raise ValueError("the JSON array holds something else than objects; mend or delete that")
    return typed.read_frame(pd.DataFrame(whole, dtype=object), wanted), "JSON"


def _read_lines(top: str, blocks: Blocks, header: list[str], sample: list[dict[str, Any]], wanted: Wanted) -> Cells:
    rows = [[str(record.get(key)) for key in header] for record in sample[: typed.SAMPLE]]
    positions = wanted.by_name(header, rows)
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
                texts = {role: [_text(n, row.get(keys[role]), role) for n, row in records.items()] for role in keys}
                yield {role: pa.array(column, pa.string()) for role, column in texts.items()}

    cells = gather(batches(), lines.place, wanted)
    cells.header, cells.sample, cells.positions, cells.empty_lines = header, rows, positions, empty_lines
    return cells


def _parse(text: str, schema: pa.Schema | None) -> pa.Table | None:
    if schema is None or pa.list_(pa.null()) in schema.types:  # Arrow misreads lists of nulls alone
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
    if isinstance(value, list) and role in LIST_ROLES:
        return "".join(ENTRY + _text(line, entry, "item") for entry in value)
    if isinstance(value, list | dict):
        raise ValueError(f"line {line}: the {role}, {quoted(value)}, is not a number or text; mend or delete the row")
    is_whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 2**53)
    return "" if value is None else str(int(value) if is_whole else value)
