"""Sources whose columns have types: Parquet files and data frames."""

from collections.abc import Iterable
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from fastcasc.tables import columns
from fastcasc.tables.cells import Cells, gather, require_rows_fit
from fastcasc.tables.columns import Positions, Wanted

BATCH = 2**18  # rows


def read_parquet(file: IO[bytes], given: Wanted) -> tuple[Cells, dict[str, str]]:
    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        require_rows_fit(parquet.metadata.num_rows)
        names = parquet.schema_arrow.names
        positions = _positions(names, given)
        used = {role: names[i] for role, i in positions.items()}
        cells = _gather(parquet.iter_batches(BATCH, columns=list(used.values()), use_threads=False), used)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error})") from error
    return cells, {"columns": columns.describe(positions, names)}


def read_frame(frame: Any, given: Wanted) -> tuple[Cells, dict[str, str]]:
    """A pandas frame, or anything else that offers its rows to Arrow."""
    if isinstance(frame, pd.DataFrame):
        require_rows_fit(len(frame))
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        series = [column for _, column in frame.items()] + [frame.index.get_level_values(name) for name in levels]
        names = [str(column.name) for column in series]
        positions = _positions(names, given)
        table = pa.table({role: _from_pandas(series[i]) for role, i in positions.items()})
    elif hasattr(frame, "__arrow_c_stream__"):
        table = pa.table(frame)
        require_rows_fit(len(table))
        names = table.column_names
        positions = _positions(names, given)
        table = pa.table({role: table.column(i) for role, i in positions.items()})
    else:
        raise TypeError(f"path must be a file's path or a DataFrame, not {type(frame).__name__}")
    cells = _gather(table.to_batches(BATCH), {role: role for role in positions})
    return cells, {"columns": columns.describe(positions, names)}


def _positions(names: list[str], given: Wanted) -> Positions:
    unnamed = names == [str(i) for i in range(len(names))] and not set(given.values()) & set(names)
    return columns.by_position(len(names), given) if unnamed else columns.by_name(names, given)


def _gather(batches: Iterable[pa.RecordBatch], used: dict[str, str]) -> Cells:
    by_role = ({role: batch[name] for role, name in used.items()} for batch in batches)
    return gather(by_role, lambda row: f"row {row} (counted from 0)")


def _from_pandas(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Python objects of several types
        return pa.array(column.astype("string"), from_pandas=True)
