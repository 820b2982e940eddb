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
from fastcasc.tables.cells import ENTRY, LIST_ROLES, Batch, Cells, as_text
from fastcasc.tables.columns import Positions, Wanted
from fastcasc.tables.decoding import Blocks, LineIndex
from fastcasc.tables.samples import quoted

SAMPLE = 1000  # lines, which give the keys and their types
MEMORY_PER_CHARACTER = 16  # bytes, once parsed into Python objects


def read_json(top: str, blocks: Blocks, wanted: Wanted) -> tuple[Cells, str]:
    """Return the cells and the format's name. `top` is the text's first block, and `blocks` has the others."""
    is_one_value = re.match(r"\s*(\[|\{([^\n]*[,:\[{])?\s*\n)", top)  # rather than one in each line
    sample = [] if is_one_value else [record for _, record in itertools.islice(_records(1, top), SAMPLE)]
    header = list(dict.fromkeys(key for record in sample for key in record))
    nested = {key for record in sample for key, value in record.items() if typed.are_objects(value)}
    if sample and not typed.must_unnest(header, nested, wanted):
        columns = {key: [record.get(key) for record in sample] for key in header}
        return _read_lines(itertools.chain([(1, top)], blocks), columns, wanted), "JSON Lines"
    text = top + "".join(block for _, block in blocks)
    checks.fits_in_memory(f"reading {checks.size_text(len(text))} of nested JSON", MEMORY_PER_CHARACTER * len(text))
    if sample:
        lines, records = zip(*_records(1, text), strict=True)
        return typed.read_frame(pd.DataFrame(records, dtype=object), wanted, lambda i: f"line {lines[i]}"), "JSON Lines"
    try:
        whole = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"this is not one whole JSON value ({error}); mend it there") from None
    whole = whole if isinstance(whole, list) else [whole]
    if not typed.are_objects(whole):
        raise ValueError("the JSON array holds something else than objects; mend or delete that")
    return typed.read_frame(pd.DataFrame(whole, dtype=object), wanted), "JSON"


def _read_lines(blocks: Blocks, sample: dict[str, list[Any]], wanted: Wanted) -> Cells:
    header = list(sample)
    index = LineIndex()
    all_keys = dict.fromkeys(header)

    def batches(positions: Positions) -> Iterator[Batch]:
        keys = {role: header[i] for role, i in positions.items()}
        for first, text in blocks:
            if parsed := _parse(text, keys, sample):
                index.append(range(first, first + text.count("\n")))
                all_keys.update(dict.fromkeys(parsed[1]))
                yield parsed[0]
            else:  # Python is slower, but takes a key whose type varies, and knows the line of a fault
                records = dict(_records(first, text))
                index.append(list(records))
                all_keys.update(dict.fromkeys(key for record in records.values() for key in record))
                index.empty += text.count("\n") - len(records)
                texts = {role: [_text(n, row.get(keys[role]), role) for n, row in records.items()] for role in keys}
                yield {role: pa.array(column, pa.string()) for role, column in texts.items()}

    tops = [[str(cell) for cell in column[: typed.SAMPLE]] for column in sample.values()]
    cells = typed.read_columns(header, tops, batches, wanted, index.place)
    cells.empty_lines = index.empty
    cells.dropped = list(all_keys)[len(header) :]
    return cells


def _parse(text: str, keys: dict[str, str], sample: dict[str, list[Any]]) -> tuple[Batch, list[str]] | None:
    """Parse a block with Arrow, and return its batch and all its keys.

    Return None unless every line is a row with the types of the sample.
    """
    with contextlib.suppress(pa.ArrowException, OverflowError):
        data = text.encode()
        schema = pa.schema({key: pa.array(sample[key]).type for key in keys.values()})
        if pa.list_(pa.null()) in schema.types:  # Arrow misreads lists of nulls alone
            return None
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="infer"),
        )
        if len(table) == text.count("\n"):
            batch = {role: table[key].combine_chunks() for role, key in keys.items()}
            times = {role: as_text(column) for role, column in batch.items() if role == "timestamp"}
            return batch | times, table.column_names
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
    if isinstance(value, list | dict) and role != "timestamp":  # a time may not be needed
        raise ValueError(f"line {line}: the {role}, {quoted(value)}, is not a number or text; mend or delete the row")
    is_whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 2**53)
    return "" if value is None else str(int(value) if is_whole else value)
