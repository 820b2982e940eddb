"""Delimited text, parsed by PyArrow a block at a time so that every row knows its line."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.csv

from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import layout
from fastcasc.tables.cells import Cells, gather
from fastcasc.tables.columns import Wanted
from fastcasc.tables.decoding import Blocks, LineIndex
from fastcasc.tables.samples import quoted


def read_delimited(top: str, blocks: Blocks, wanted: Wanted, separator: str | None) -> Cells:
    """Read a delimited table. `top` is the text's first block, and `blocks` has the others."""
    found = layout.find(top, wanted, separator)
    index = LineIndex()
    above = found.start - (found.header is None)
    body = itertools.chain([(above + 1, top.split("\n", above)[-1])], blocks)
    tables = (_parse(first, text, found, index) for first, text in body if text)
    parsed = (batch for table in tables for batch in table.to_batches())
    batches = ({role: batch[str(i)] for role, i in found.positions.items()} for batch in parsed)
    cells = gather(batches, index.place, wanted, header=found.header, sample=found.sample, width=found.width)
    cells.positions = found.positions
    cells.empty_lines = found.start - 1 - found.titles + index.empty
    cells.facts = {
        "separator": layout.SEPARATORS.get(found.separator, quoted(found.separator)),
        "header": f"line {found.start}" if found.header else "none",
        "title lines skipped": f"{found.titles:,}",
    }
    return cells


def _parse(first: int, text: str, found: layout.Layout, index: LineIndex) -> pa.Table:
    """The rows of a block. Their lines go into the index."""
    text, delimiter = layout.standardise(text, found.separator)
    misfits: list[Any] = []

    def set_aside(row: Any) -> str:
        misfits.append(row)
        return "skip" if layout.is_empty(row.text) else "error"

    data = text.encode()
    used = [str(i) for i in found.positions.values()]
    names = [str(i) for i in range(found.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(include_columns=used, column_types=dict.fromkeys(used, pa.string())),
        )
    except pa.ArrowInvalid:
        if not misfits:
            raise
        row = misfits[-1]
        line = next(itertools.islice(_row_starts(first, text, delimiter), row.number - 1, None))
        raise Refusal(
            f"line {line}: {quoted(row.text)} has {row.actual_columns} cells, not {row.expected_columns}; "
            f"mend or delete it, or set separator= if {found.separator!r} is not the one",
            separator=ASK,
        ) from None
    lines: Sequence[int] = range(first, first + len(table) + len(misfits))
    if '"' in text and len(lines) != text.count("\n"):
        lines = list(_row_starts(first, text, delimiter))
    if skipped := {row.number for row in misfits}:
        lines = [line for number, line in enumerate(lines, 1) if number not in skipped]
    index.append(lines)
    index.empty += len(misfits)
    return table


def _row_starts(first: int, text: str, delimiter: str) -> Iterator[int]:
    """The line where each row begins. Strict, since a stray quote would swallow the rows after it."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    line = first
    try:
        for _ in reader:
            yield line
            line = first + reader.line_num
    except csv.Error:
        raise ValueError(f"line {line}: a quote opens a cell and does not close it; mend or delete it") from None
