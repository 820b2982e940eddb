"""Sources whose columns have types: Parquet files, data frames and matrices."""

import warnings
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import scipy.sparse

from fastcasc.model import checks
from fastcasc.tables.cells import ENTRY, Cells, gather, require_rows_fit
from fastcasc.tables.columns import RATINGS, Positions, Wanted

BATCH = 2**18  # rows


def read_parquet(file: IO[bytes], wanted: Wanted) -> Cells:
    try:
        parquet = pyarrow.parquet.ParquetFile(file, page_checksum_verification=True)
        require_rows_fit(parquet.metadata.num_rows)
        names = parquet.schema_arrow.names
        positions = _positions(names, wanted)
        used = {role: names[i] for role, i in positions.items()}
        cells = _gather(parquet.iter_batches(BATCH, columns=list(used.values()), use_threads=False), used, wanted)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error})") from error
    cells.header, cells.positions = names, positions
    return cells


def read_frame(frame: Any, wanted: Wanted) -> Cells:
    """A pandas frame, a NumPy array of rows, or anything else that offers its rows to Arrow."""
    if isinstance(frame, pd.DataFrame | np.ndarray):
        require_rows_fit(len(frame))
        frame = pd.DataFrame(frame)
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        series = [column for _, column in frame.items()] + [frame.index.get_level_values(name) for name in levels]
        names = [str(column.name) for column in series]
        positions = _positions(names, wanted)
        table = pa.table({role: _from_pandas(series[i]) for role, i in positions.items()})
    elif hasattr(frame, "__arrow_c_stream__"):
        table = pa.table(frame)
        require_rows_fit(len(table))
        names = table.column_names
        positions = _positions(names, wanted)
        table = pa.table({role: table.column(i) for role, i in positions.items()})
    else:
        raise TypeError(f"path must be a matrix, a file's path or a DataFrame, not {type(frame).__name__}")
    cells = _gather(table.to_batches(BATCH), {role: role for role in positions}, wanted)
    cells.header, cells.positions = names, positions
    return cells


def is_matrix(source: Any, wanted: Wanted) -> bool:
    """An array with `columns`, or with named fields, is a table of rows instead."""
    is_plain_array = isinstance(source, np.ndarray) and not source.dtype.names and not wanted.given
    return is_plain_array or scipy.sparse.issparse(source)


def read_matrix(matrix: Any, wanted: Wanted, zero_is_unrated: bool) -> Cells:
    """Users by items, with their numbers as ids. NaN and masked entries are unrated; so is 0 where there are none."""
    if wanted.schema is not RATINGS or wanted.given:
        raise ValueError("a matrix of users by items has no time column, lists or columns=; give a table of rows")
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"it must be numbers, users by items, not {matrix.dtype} of shape {matrix.shape}")
    if scipy.sparse.issparse(matrix):
        require_rows_fit(matrix.nnz)
        entries = scipy.sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        rated = ~np.isnan(entries.data) & ((entries.data != 0) | (not zero_is_unrated))
        user, item, rating = entries.row[rated], entries.col[rated], entries.data[rated]
    else:
        checks.fits_in_memory(f"reading a matrix of shape {matrix.shape}", 4 * matrix.size)
        values = np.asarray(matrix)
        rated = ~(np.isnan(values) | np.ma.getmaskarray(matrix))
        if zero_is_unrated and rated.all():
            rated = values != 0
        require_rows_fit(int(np.count_nonzero(rated)))
        (user, item), rating = np.nonzero(rated), values[rated]
        _warn_if_rows(values)
    batches = pa.table({"user": user, "item": item, "rating": rating}).to_batches(BATCH)
    cells = _gather(batches, {role: role for role in ("user", "item", "rating")}, wanted)
    cells.place = lambda row: f"entry [{user[row]}, {item[row]}]"
    return cells


def _warn_if_rows(values: Any) -> None:
    ids = values[:1000, :2]
    if values.shape[1] in (3, 4) and (ids == np.round(ids)).all() and len(np.unique(ids, axis=0)) == len(ids) > 9:
        doubt = "the array is read as users by items; if its rows are a user, an item and a rating"
        warnings.warn(f"{doubt}, give columns=[0, 1, 2]", stacklevel=1)


def _positions(names: list[str], wanted: Wanted) -> Positions:
    unnamed = names == [str(i) for i in range(len(names))] and not set(wanted.given.values()) & set(names)
    if unnamed and len(names) == 3 and wanted.schema is not RATINGS and not wanted.given:
        raise ValueError(f"there is no time column by name, and the third may hold ratings; {wanted.hint}")
    return wanted.by_position(len(names)) if unnamed else wanted.by_name(names)


def _gather(batches: Iterable[pa.RecordBatch], used: dict[str, str], wanted: Wanted) -> Cells:
    by_role = ({role: batch[name] for role, name in used.items()} for batch in batches)
    return gather(by_role, lambda row: f"row {row} (counted from 0)", wanted.schema.rows)


def _from_pandas(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # Python objects of several types
        return pa.array(pd.Series(map(_list_as_text, column), dtype=object).astype("string"), from_pandas=True)


def _list_as_text(cell: Any) -> Any:
    is_list = isinstance(cell, list | tuple | set | np.ndarray)
    return "".join(f"{ENTRY}{entry}" for entry in cell if entry is not None) if is_list else cell
