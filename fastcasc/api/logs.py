"""Steps in any form that a user has them in, checked."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcasc.kernels.records import Steps, as_steps, new_records
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task

_USED = re.compile(r"state|items(_\d+)?|position|item|next_state|clicked")
_NEEDED = "it needs the columns state, items (or items_0, items_1, ...), position or item, and next_state"
_MASK = "_state"  # in a vector environment's info: which environments took a step


def checked_history(steps: Any, task: Task) -> Steps:
    """Steps that every run is to observe first, as an array like `rollout`'s."""
    try:
        return checks.frozen(as_steps(checked_records(steps, task), task.max_items))
    except ValueError as error:
        raise ValueError(f"history: {error}") from None


def with_rewards(records: Ints, task: Task) -> Ints:
    """A copy of valid records, with the task's rewards for their clicks."""
    steps = as_steps(records := records.copy(), task.max_items)
    has_flags = "clicked" in (steps.dtype.names or ())
    clicked = steps["clicked"] if has_flags else np.arange(task.max_items) == steps["position"][..., None]
    steps["reward"] = (task.rewards[task.reward_row[steps["state"]][..., None], steps["items"]] * clicked).sum(axis=-1)
    return records


def checked_records(steps: Any, task: Task) -> Ints:
    """Check a structured array of any shape, a table, a mapping of columns or of one step, or a list of steps.

    Returns the records of `rollout`, as words along a last axis. Those that Gymnasium marks as absent are left out.
    """
    columns = _columns([] if _is_empty_info(steps) else steps)
    for names in (["state"], ["items", "items_0"], ["position", "item"], ["next_state"]):
        if not any(name in columns for name in names):
            raise ValueError(f"steps lacks {names[0]!r}: {_NEEDED}")
    happened = columns.pop(_MASK, None)
    if happened is not None and happened.dtype != bool:
        raise ValueError("steps holds infos of different numbers of environments: observe them one by one")
    if happened is None or happened.all():
        return _records(columns, task)
    if not happened.any():
        return checked_records([], task)
    # A real step stands in for the others during the checks, so that an error's index is the user's.
    columns = {name: _aligned(name, column, happened) for name, column in columns.items()}
    columns = {name: _where(happened, column, column[happened][:1]) for name, column in columns.items()}
    return _records(columns, task)[happened]


def _records(columns: Mapping[str, Any], task: Task) -> Ints:
    states = _integers("state", columns["state"], None, 0, task.n_states)
    shape = states.shape
    length = task.max_items
    next_states = _integers("next_state", columns["next_state"], shape, 0, task.n_states)
    lists = _lists(columns, shape, task)
    shown = (lists >= 0).sum(axis=-1)
    if "item" in columns:
        items = _integers("item", columns["item"], shape, -1, task.n_items)
        matches = lists == items[..., None]
        checks.refuse("steps['item']", items, (items >= 0) & ~matches.any(axis=-1), "is {}, which its list lacks")
        positions = np.where(items >= 0, matches.argmax(axis=-1), -1)
    if "position" in columns:
        given = _integers("position", columns["position"], shape, -1, length)
        checks.refuse("steps['position']", given, given >= shown, "is {}, past the end of its list")
        if "item" in columns:
            cause = "is {}, which disagrees with its item; positions count from 0, and both are -1 for no click"
            checks.refuse("steps['position']", given, given != positions, cause)
        positions = given

    flags = _flags(columns.get("clicked"), positions, lists)
    records = new_records(shape, length, has_flags=flags is not None)
    steps = as_steps(records, length)
    steps["state"] = states
    steps["items"] = lists
    steps["position"] = positions
    steps["item"] = np.where(positions >= 0, np.take_along_axis(lists, positions[..., None], -1)[..., 0], -1)
    steps["next_state"] = next_states
    if flags is not None:
        steps["clicked"] = flags
    return with_rewards(records, task)


def _flags(column: Any, positions: Ints, lists: Ints) -> NDArray[np.bool_] | None:
    """Which places were clicked; None unless the column has a list of flags for each step."""
    if column is None:
        return None
    name = "steps['clicked']"
    cells = _array(column)
    length = lists.shape[-1]
    if cells.shape == positions.shape:
        first = cells.ravel()[:1].tolist()
        if not any(isinstance(cell, list | tuple | np.ndarray) or str(cell).startswith(("[", "(")) for cell in first):
            return None  # one value for each step: a column of the user's own
        numbers = np.fromiter(map(_flags_as_numbers, cells.ravel().tolist()), object)
        cells = _spread(numbers.reshape(cells.shape), length)
        cells = np.where(cells == -1, 0, cells)
    given = checks.integers(name, cells if cells.dtype == bool else _numbers(name, cells), None, 0, 1)
    if given.shape[:-1] != positions.shape or not given.ndim:
        raise ValueError(f"{name} must have shape {lists.shape}, not {given.shape}")
    checks.refuse(name, given, np.asarray(given[..., length:].any(axis=-1)), f"is {{}}, longer than max_items={length}")
    flags = np.zeros(lists.shape, bool)
    flags[..., : given.shape[-1]] = given[..., :length]
    checks.refuse(name, given, np.asarray((flags & (lists < 0)).any(axis=-1)), "is {}: a click past its list's end")
    first_click = np.where(flags.any(axis=-1), flags.argmax(axis=-1), -1)
    checks.refuse(name, given, np.asarray(first_click != positions), "is {}, whose first click is not at its position")
    return flags


def _flags_as_numbers(cell: Any) -> Any:
    return (
        re.sub(r"(?i)(np\.)?false_?", "0", re.sub(r"(?i)(np\.)?true_?", "1", cell)) if isinstance(cell, str) else cell
    )


def _columns(steps: Any) -> dict[str, Any]:
    """The columns that counting needs. Others may hold anything."""
    if isinstance(steps, list | tuple):
        return _columns_of_rows(steps)
    if isinstance(steps, np.ndarray | np.void) and steps.dtype.names:
        names = steps.dtype.names
    elif hasattr(steps, "keys"):  # a mapping, a pandas frame or one of its rows
        names = steps.keys()
    elif hasattr(steps, "columns"):
        names = getattr(steps, "column_names", None) or steps.columns
    else:
        hint = (
            "; read the file first, as with fc.read_steps or pandas.read_csv"
            if isinstance(steps, str | os.PathLike)
            else ""
        )
        raise ValueError(f"steps must be an array like rollout's or a table, not {type(steps).__name__}{hint}")
    used = [name for name in names if isinstance(name, str) and _USED.fullmatch(name)]
    if len(set(used)) < len(used):
        raise ValueError(f"steps has two columns named {max(used, key=used.count)!r}")
    columns = {name: steps[name] for name in used}
    if _MASK in names and (happened := _array(steps[_MASK])).dtype == bool:
        columns[_MASK] = happened
    if isinstance(steps, Mapping) and isinstance(last := steps.get("final_info"), Mapping) and last:
        return _with_last_steps(columns, _columns(last))
    return columns


def _with_last_steps(columns: dict[str, Any], last: dict[str, Any]) -> dict[str, Any]:
    """An environment that resets within a step moves that step's info to "final_info"."""
    if not columns or _MASK not in last:
        return last or columns
    ended = last[_MASK]
    shared = columns.keys() & last.keys()
    return {name: _where(ended, *(_aligned(name, part[name], ended) for part in (last, columns))) for name in shared}


def _is_empty_info(steps: Any) -> bool:
    """That of a reset. A table without rows must still have its columns."""
    return isinstance(steps, Mapping) and not steps


def _aligned(name: str, column: Any, mask: NDArray[np.bool_]) -> NDArray[Any]:
    if (cells := _array(column)).shape[: mask.ndim] != mask.shape:
        raise ValueError(f"steps[{name!r}] has shape {cells.shape}, but steps[{_MASK!r}] has {mask.shape}")
    return cells


def _where(mask: NDArray[np.bool_], column: NDArray[Any], other: Any) -> NDArray[Any]:
    return np.where(mask.reshape(mask.shape + (1,) * (column.ndim - mask.ndim)), column, other)


def _columns_of_rows(steps: Any) -> dict[str, Any]:
    rows = {}
    first = None
    for index, step in enumerate(steps):
        if isinstance(step, list | tuple) or not (hasattr(step, "keys") or isinstance(step, np.ndarray | np.void)):
            raise ValueError(f"steps[{index}] must be a step with named fields, not {type(step).__name__}")
        if not _is_empty_info(step):
            rows[index] = _columns(step)
            first = index if first is None else first
            if differing := rows[index].keys() ^ rows[first].keys():
                raise ValueError(f"only one of steps[{first}] and steps[{index}] has {min(differing)!r}")
    if first is None:
        return {name: [] for name in ("state", "items", "item", "next_state")}
    columns: dict[str, Any] = {
        name: [rows.get(index, rows[first])[name] for index in range(len(steps))] for name in rows[first]
    }
    if "state" in columns and (_MASK in columns or len(rows) < len(steps)):
        columns[_MASK] = _array(columns.get(_MASK, np.ones(_array(columns["state"]).shape, bool)))
        columns[_MASK][[index not in rows for index in range(len(steps))]] = False
    return columns


def _integers(name: str, column: Any, shape: tuple[int, ...] | None, low: int, end: int) -> Ints:
    """Where -1 is allowed, for no click or no item, an empty cell means it too."""
    name = f"steps[{name!r}]"
    values = _numbers(name, _array(column))
    if values.dtype.kind == "f":
        if low == 0:
            checks.refuse(name, values, np.isnan(values), "is missing")
        values = np.where(np.isnan(values), -1, values)
    return checks.integers(name, values, shape, low, end - 1)


def _array(column: Any) -> NDArray[Any]:
    if np.ma.is_masked(column):
        return np.array(column.tolist(), object)  # with None where it is masked
    try:
        return np.asarray(column)
    except ValueError:  # cells of several lengths
        return np.fromiter(column, object)


def _numbers(name: str, cells: NDArray[Any]) -> NDArray[Any]:
    """NaN for an empty cell. One word makes a CSV column text, so it is that word that must be blamed."""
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


def _lists(columns: Mapping[str, Any], shape: tuple[int, ...], task: Task) -> Ints:
    """Each step's list, padded to `max_items`."""
    name = "steps['items']"
    length = task.max_items
    if "items" in columns:
        cells = _array(columns["items"])
        if cells.shape == shape:  # a list in each cell, or a lone item
            cells = _spread(cells, length) if cells.dtype.kind in "OU" else cells[..., None]
        lists = _integers("items", cells, (*shape, cells.shape[-1] if cells.ndim else length), -1, task.n_items)
    else:
        parts = [f"items_{place}" for place in range(sum(key.startswith("items_") for key in columns))]
        if absent := [part for part in parts if part not in columns]:
            raise ValueError(f"steps lacks {absent[0]!r}: {_NEEDED}")
        lists = np.stack([_integers(part, columns[part], shape, -1, task.n_items) for part in parts], axis=-1)
    if lists.shape[-1] != length:
        too_long = np.asarray((lists[..., length:] >= 0).any(axis=-1))
        checks.refuse(name, lists, too_long, f"is {{}}, longer than max_items={length}")
        padding = np.full((*shape, max(0, length - lists.shape[-1])), -1)
        lists = np.concatenate([lists[..., :length], padding], axis=-1)
    return checks.item_lists(name, lists, (*shape, length), task.n_items)


def _spread(cells: NDArray[Any], length: int) -> NDArray[Any]:
    """Cells that each hold a list, or its text, as one more axis."""
    rows = [_entries(cell) for cell in cells.ravel().tolist()]
    lengths = np.array([len(row) for row in rows], np.int64)
    width = int(lengths.max(initial=length))
    checks.fits_in_memory(f"steps['items'], with {len(rows):,} lists of up to {width:,} items,", 8 * len(rows) * width)
    entries = [entry for row in rows for entry in row]
    try:
        values = np.array(entries, np.float64).reshape(len(entries))
    except (TypeError, ValueError, OverflowError):  # kept as they are, for `_numbers` to find the culprit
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
