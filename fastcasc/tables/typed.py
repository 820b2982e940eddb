"""Sources whose columns have types: Parquet files, data frames and matrices."""

import datetime
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import scipy.sparse

from fastcasc.model import checks
from fastcasc.tables import ragged
from fastcasc.tables.cells import ENTRY, TEXT, Batch, Cells, as_text, gather, plain, require_rows_fit
from fastcasc.tables.columns import Positions, Wanted
from fastcasc.tables.samples import quoted
from fastcasc.tables.schemas import LISTS, RATINGS, SEQUENCES

BATCH = 2**18  # rows
SAMPLE = 100  # rows
_ROW = "row {} (counted from 0)".format
Batches = Callable[[Positions], Iterable[Batch]]


def read_columns(
    names: list[str], tops: Iterable[Any], batches: Batches, wanted: Wanted, place: Callable[[int], str] = _ROW
) -> Cells:
    """Read any source with named columns. `tops` has each one's first rows, and `batches` reads the chosen ones."""
    sample = list(zip(*map(_texts, tops), strict=True))
    unnamed = names == [str(i) for i in range(len(names))] and not set(wanted.given.values()) & set(names)
    if unnamed and len(names) == 3 and wanted.schema is not RATINGS and not wanted.given and not wanted.is_a_glance:
        raise wanted.unclear("there is no time column by name, and the third may hold ratings")
    if wanted.schema is SEQUENCES and len(names) == 2 and not wanted.given and not wanted.is_a_glance:
        unnamed = not wanted.is_header(names)  # an id and its items, whatever they are called
    positions = wanted.by_position(len(names), sample) if unnamed else wanted.by_name(names, sample)
    return gather(batches(positions), place, wanted, header=names, sample=sample, width=len(names), positions=positions)


def read_parquet(file: IO[bytes], wanted: Wanted) -> Cells:
    def batches(positions: Positions) -> Iterator[Batch]:
        for batch in parquet.iter_batches(BATCH, columns=[names[i] for i in positions.values()], use_threads=False):
            yield {role: batch[names[i]] for role, i in positions.items()}

    try:
        parquet = pyarrow.parquet.ParquetFile(file, page_checksum_verification=True, buffer_size=2**20)
        require_rows_fit(parquet.metadata.num_rows)
        names = parquet.schema_arrow.names
        nested = [field.name for field in parquet.schema_arrow if _is_nested(field.type)]
        if must_unnest(names, nested, wanted) or _places(names, wanted):
            return read_frame(parquet.read(), wanted)
        top = next(parquet.iter_batches(SAMPLE, use_threads=False), pa.table({}))
        return read_columns(names, top.columns, batches, wanted)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error})") from error


def read_frame(frame: Any, wanted: Wanted, place: Callable[[int], str] = _ROW) -> Cells:
    """A pandas frame, a NumPy array of rows, or anything else that offers its rows to Arrow."""
    if isinstance(frame, pd.DataFrame | np.ndarray):
        require_rows_fit(len(frame))
        frame = pd.DataFrame(frame)
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        columns = [column for _, column in frame.items()] + [frame.index.get_level_values(name) for name in levels]
        names = [str(column.name) for column in columns]
    elif hasattr(frame, "__arrow_c_stream__"):
        frame = pa.table(frame)
        require_rows_fit(len(frame))
        names = frame.column_names
        columns = frame.columns
    else:
        raise TypeError(f"path must be a matrix, a file's path or a DataFrame, not {type(frame).__name__}")
    if places := _places(names, wanted):
        return _read_places(names, columns, places, wanted, place)
    tops = [_to_arrow(getattr(column, "iloc", column)[:SAMPLE]) for column in columns]
    nested = [name for name, top in zip(names, tops, strict=True) if _is_nested(top.type)]
    if must_unnest(names, nested, wanted):
        table, outer, dropped = _unnest(dict(zip(names, map(_to_arrow, columns), strict=True)), nested[0], wanted)
        cells = read_frame(table, wanted, _ROW if len(frame) == 1 else lambda row: place(outer[row]))
        cells.dropped = [*cells.dropped, *dropped]
        return cells
    return read_columns(names, tops, lambda chosen: _batches({r: columns[i] for r, i in chosen.items()}), wanted, place)


def _places(names: list[str], wanted: Wanted) -> list[int]:
    """The columns of a table of sequences, if it has one for each place."""
    if wanted.schema is not SEQUENCES or wanted.is_a_glance or "items" in wanted.given:
        return []
    places = ragged.numbered(names)
    starts_with_id = names == [str(i) for i in places] and wanted.given.get("session") != ""
    return [] if starts_with_id and len(names) == 2 else places[starts_with_id:]


def _read_places(
    names: list[str], columns: list[Any], places: list[int], wanted: Wanted, place: Callable[[int], str]
) -> Cells:
    """Read a table with a column for each place, by merging those into one column of lists.

    That moves the other columns, so any that `wanted` gives by position are changed to names.
    """
    table = {name: _to_arrow(columns[i]) for i, name in enumerate(names) if i not in places}
    table["items"] = ragged.joined([_plain_column(_to_arrow(columns[i])) for i in places])
    name_at = dict[Any, str](enumerate(names))
    given = {role: name_at.get(column, column) for role, column in wanted.given.items()}
    if names[0] == "0" and 0 not in places:  # with no header, an id comes first
        given.setdefault("session", "0")
    ignored = tuple(name_at.get(column, column) for column in wanted.ignored)
    cells = read_frame(pa.table(table), Wanted(SEQUENCES, dict(given), ignored), place)
    cells.dropped = ["items"] * ("items" in names)
    return cells


def _batches(columns: dict[str, Any]) -> Iterator[Batch]:
    for batch in pa.table({role: _to_arrow(column) for role, column in columns.items()}).to_batches(BATCH):
        yield {role: batch[role] for role in columns}


def are_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, dict) for entry in value)


def must_unnest(names: list[str], nested: Collection[str], wanted: Wanted) -> bool:
    """Whether the rows that are wanted are those in the one column of lists of objects."""
    return len(nested) == 1 and not wanted.is_header([name for name in names if name not in nested])


def _is_nested(kind: pa.DataType) -> bool:
    return pa.types.is_struct(getattr(kind, "value_type", kind)) and not pa.types.is_struct(kind)


def _unnest(columns: dict[str, Any], name: str, wanted: Wanted) -> tuple[pa.Table, Any, list[str]]:
    """Flatten a column of lists of objects into a row for each object, with the other cells of its outer row.

    Also return each outer row's number, and the names of the outer columns that inner ones replaced.
    """
    if wanted.schema is SEQUENCES:
        raise ValueError(f"the column {quoted(name)} holds events, not ids; leave sequences= out")
    lists = _plain_column(columns.pop(name))
    outer = np.repeat(np.arange(len(lists)), lists.value_lengths().fill_null(0))
    require_rows_fit(len(outer))
    inner = dict(zip([field.name for field in lists.type.value_type], lists.flatten().flatten(), strict=True))
    # a single outer row is a wrapper, whose keys with no role are metadata
    keys = [key for key in columns if len(lists) > 1 or any(wanted.candidates([key]).values())]
    # inner times replace outer ones, but an outer date may complete them
    if wanted.candidates(list(inner))["timestamp"]:
        keys = [key for key in keys if key.lower() == "date" or not wanted.candidates([key])["timestamp"]]
    dropped = [f"outer {key}" for key in columns if len(lists) > 1 and (key not in keys or key in inner)]
    columns = {key: _plain_column(columns[key]).take(outer) for key in keys} | inner
    role = "list" if wanted.schema is LISTS else "session"
    if len(lists) > 1 and not any(wanted.candidates(list(columns)).get(other) for other in (role, "user", "items")):
        columns[role] = outer
    return pa.table(columns), outer, dropped


def _one_array(column: Any) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return pa.array(column)
    return column.cast(TEXT if column.type == pa.string() else column.type).combine_chunks()


def _plain_column(column: Any) -> pa.Array:
    """Return one array with no string views at any depth. Polars keeps text in views, and Arrow cannot `take` them."""
    array = _one_array(column)
    return array.cast(_without_views(array.type))


def _without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return TEXT
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.large_list(_without_views(kind.value_type))
    return kind


def _texts(column: Any) -> list[str]:
    try:
        return as_text(plain(_one_array(column))).to_pylist()
    except pa.ArrowException:  # lists, and other types that have no text
        return [str(cell) for cell in _one_array(column).to_pylist()]


def is_matrix(source: Any, wanted: Wanted) -> bool:
    """Whether the source is a matrix of users by items. With `columns` or named fields, an array holds rows."""
    is_plain_array = isinstance(source, np.ndarray) and not source.dtype.names and not wanted.given
    is_plain_array &= wanted.schema is not SEQUENCES
    return is_plain_array or scipy.sparse.issparse(source)


def read_matrix(matrix: Any, wanted: Wanted, zero_is_unrated: bool) -> Cells:
    """Read a matrix of users by items, whose indices are the ids.

    NaN, masked and absent entries are unrated. With `zero_is_unrated` so is 0, unless a dense matrix has NaN or masked
    entries.
    """
    if wanted.schema is not RATINGS or wanted.given:
        raise ValueError("a matrix of users by items has no time column, lists or columns=; give a table of rows")
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"it must be numbers, users by items, not {matrix.dtype} of shape {matrix.shape}")
    if scipy.sparse.issparse(matrix):
        require_rows_fit(matrix.nnz)
        entries = scipy.sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        rated = ~np.isnan(entries.data) & ((entries.data != 0) | (not zero_is_unrated))
        user = entries.row[rated]
        item = entries.col[rated]
        rating = entries.data[rated]
    else:
        checks.fits_in_memory(f"reading a matrix of shape {matrix.shape}", 4 * matrix.size)
        values = np.asarray(matrix)
        rated = ~(np.isnan(values) | np.ma.getmaskarray(matrix))
        if zero_is_unrated and rated.all():
            rated = values != 0
        require_rows_fit(int(np.count_nonzero(rated)))
        user, item = np.nonzero(rated)
        rating = values[rated]
        _warn_if_rows(values)
    batches = _batches({"user": user, "item": item, "rating": rating})
    return gather(batches, lambda row: f"entry [{user[row]}, {item[row]}]", wanted)


def _warn_if_rows(values: Any) -> None:
    ids = values[:1000, :2]
    if values.shape[1] in (3, 4) and (ids == np.round(ids)).all() and len(np.unique(ids, axis=0)) == len(ids) > 9:
        doubt = "the array is read as users by items; if its rows are a user, an item and a rating"
        warnings.warn(f"{doubt}, give columns=[0, 1, 2]", stacklevel=1)


def _to_arrow(column: Any) -> Any:
    if isinstance(column, pa.ChunkedArray):
        return column
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # Python objects of several types
        lists: list[Any] = [[] if pd.isna(cell) is True else cell for cell in column]
        if all(isinstance(cell, list) and (not cell or are_objects(cell)) for cell in lists):
            return pa.array([[{str(k): _as_text(v) for k, v in row.items()} for row in cell] for cell in lists])
        return pa.array(map(_as_text, column), TEXT)
    # Arrow goes by the first cell, and would cut the others down to days.
    has_times = pa.types.is_date(array.type) and any(isinstance(cell, datetime.datetime) for cell in column)
    return pa.array(pd.to_datetime(column, utc=True)) if has_times else array


def _as_text(cell: Any) -> str | None:
    if isinstance(cell, list | tuple | set | np.ndarray):
        return "".join(f"{ENTRY}{entry}" for entry in cell if entry is not None)
    return None if pd.isna(cell) is True else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
