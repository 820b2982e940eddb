"""The cells of a table of steps, as arrays of numbers."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task

NEEDED = "it needs the columns state, items (or items_0, items_1, ...), position or item, and next_state"


def integers_in(name: str, column: Any, shape: tuple[int, ...] | None, low: int, end: int) -> Ints:
    """Return a column as integers from `low` to below `end`. Where -1 is allowed, an empty cell means -1 too."""
    name = f"steps[{name!r}]"
    values = numbers_in(name, as_array(column))
    if values.dtype.kind == "f":
        if low == 0:
            checks.refuse(name, values, np.isnan(values), "is missing")
        values = np.where(np.isnan(values), -1, values)
    return checks.integers(name, values, shape, low, end - 1)


def as_array(column: Any) -> NDArray[Any]:
    if np.ma.is_masked(column):
        return np.array(column.tolist(), object)  # with None where it is masked
    try:
        return np.asarray(column)
    except ValueError:  # cells of several lengths
        return np.fromiter(column, object)


def numbers_in(name: str, cells: NDArray[Any]) -> NDArray[Any]:
    """Return cells as numbers, with NaN for empty ones.

    One stray word makes a whole CSV column text, so cells are parsed one by one, and the error names that word.
    """
    if cells.dtype.kind == "b":
        raise ValueError(f"{name} holds True and False, not numbers counted from 0")
    if cells.dtype.kind not in "OU":
        return cells
    values = np.empty(cells.shape)
    for index, cell in np.ndenumerate(cells):
        try:
            values[index] = math.nan if _is_empty(cell) else float(cell)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name}{list(index) or ''} is {str(cell)[:60]!r}, not a number") from None
    return values


def _is_empty(cell: Any) -> bool:
    return str(cell).strip() in ("", "None", "nan", "<NA>")  # pandas is not imported here, so its NA goes by name


def lists_in(columns: Mapping[str, Any], shape: tuple[int, ...], task: Task) -> Ints:
    """Each step's list, padded to `max_items`."""
    name = "steps['items']"
    length = task.max_items
    if "items" in columns:
        cells = as_array(columns["items"])
        if cells.shape == shape:  # a list in each cell, or a lone item
            cells = spread_out(cells, length) if cells.dtype.kind in "OU" else cells[..., None]
        lists = integers_in("items", cells, (*shape, cells.shape[-1] if cells.ndim else length), -1, task.n_items)
    else:
        parts = [f"items_{place}" for place in range(sum(key.startswith("items_") for key in columns))]
        if absent := [part for part in parts if part not in columns]:
            raise ValueError(f"steps lacks {absent[0]!r}: {NEEDED}")
        lists = np.stack([integers_in(part, columns[part], shape, -1, task.n_items) for part in parts], axis=-1)
    if lists.shape[-1] != length:
        too_long = np.asarray((lists[..., length:] >= 0).any(axis=-1))
        checks.refuse(name, lists, too_long, f"is {{}}, longer than max_items={length}")
        padding = np.full((*shape, max(0, length - lists.shape[-1])), -1)
        lists = np.concatenate([lists[..., :length], padding], axis=-1)
    return checks.item_lists(name, lists, (*shape, length), task.n_items)


def spread_out(cells: NDArray[Any], length: int) -> NDArray[Any]:
    """Turn cells that each hold a list, or its text, into an array with one more axis, padded with -1."""
    rows = [_entries(cell) for cell in cells.ravel().tolist()]
    lengths = np.array([len(row) for row in rows], np.int64)
    width = int(lengths.max(initial=length))
    checks.fits_in_memory(f"steps['items'], with {len(rows):,} lists of up to {width:,} items,", 8 * len(rows) * width)
    entries = [entry for row in rows for entry in row]
    try:
        values = np.array(entries, np.float64).reshape(len(entries))
    except (TypeError, ValueError, OverflowError):  # keep the entries, so that `numbers_in` can name the bad one
        values = np.fromiter(entries, object)
    spread = np.full((len(rows), width), -1, values.dtype)
    spread[np.arange(width) < lengths[:, None]] = values
    return spread.reshape(*cells.shape, width)


def _entries(cell: Any) -> Any:
    if isinstance(cell, str):  # "[4, 0]", "[4 0]", "4|0", or "[np.int64(4)]" from a list of NumPy's integers
        return re.findall(r"[^\s,;|()\[\]]+", re.sub(r"np\.\w+\(", "(", cell))
    if isinstance(cell, np.ndarray):
        cell = cell.tolist()
    return cell if isinstance(cell, list | tuple) else [cell]
