"""Checking a user's steps, in any form that they come in, and turning them into the records that kernels read."""

import contextlib
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcasc.api.log_cells import NEEDED, as_array, integers_in, lists_in, numbers_in, spread_out
from fastcasc.kernels.feedback import NO_REWARD
from fastcasc.kernels.records import Steps, as_steps, new_records
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task

_USED = re.compile(r"state|items(_\d+)?|position|item|next_state|clicked|terminated|reward")
_OPTIONAL = {"next_state": None, "terminated": False, "reward": NO_REWARD}  # in a list, some steps may lack these
_MASK = "_state"  # in a vector environment's info: which environments took a step


def checked_history(steps: Any, task: Task) -> Steps:
    """Check the steps that every run is to observe first, and return them as a read-only array like `rollout`'s."""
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


def final_state_of(task: Task) -> int | None:
    """Return the state that a user who has left goes to: the task's last final state, or None if it has none."""
    return int(np.flatnonzero(task.is_final)[-1]) if task.is_final.any() else None


def field_names(steps: Any) -> Iterable[Any]:
    """Return the names of the fields of steps in any form that `checked_records` takes."""
    if isinstance(steps, list | tuple):
        return list(dict.fromkeys(name for step in steps for name in field_names(step)))
    if isinstance(steps, np.ndarray | np.void):
        return steps.dtype.names or ()
    return steps.keys() if hasattr(steps, "keys") else getattr(steps, "column_names", None) or steps.columns


def checked_records(steps: Any, task: Task, keeps_rewards: bool = False) -> Ints:
    """Check a structured array of any shape, a table, a mapping of columns or of one step, or a list of steps.

    Returns records like `rollout`'s, as int64 along a last axis. Steps that Gymnasium marks as absent are left out.
    keeps_rewards: keep the rewards as given, with NO_REWARD for none, instead of filling in the task's.
    """
    columns = _columns([] if _is_empty_info(steps) else steps)
    for names in (["state"], ["items", "items_0"], ["position", "item"], ["next_state", "terminated"]):
        if not any(name in columns for name in names):
            raise ValueError(f"steps lacks {names[0]!r}: {NEEDED}")
    happened = columns.pop(_MASK, None)
    if happened is not None and happened.dtype != bool:
        raise ValueError("steps holds infos of different numbers of environments: observe them one by one")
    if happened is None or happened.all():
        return _records(columns, task, keeps_rewards)
    if not happened.any():
        return checked_records([], task)
    if "reward" in columns and as_array(columns["reward"]).shape != happened.shape:
        del columns["reward"]
    # A real step stands in for the others during the checks, so that an error's index is the user's.
    columns = {name: _aligned(name, column, happened) for name, column in columns.items()}
    columns = {name: _where(happened, column, column[happened][:1]) for name, column in columns.items()}
    return _records(columns, task, keeps_rewards)[happened]


def _records(columns: Mapping[str, Any], task: Task, keeps_rewards: bool) -> Ints:
    states = integers_in("state", columns["state"], None, 0, task.n_states)
    shape = states.shape
    length = task.max_items
    next_states = _next_states(columns, shape, task)
    lists = lists_in(columns, shape, task)
    shown = (lists >= 0).sum(axis=-1)
    if "item" in columns:
        items = integers_in("item", columns["item"], shape, -1, task.n_items)
        matches = lists == items[..., None]
        checks.refuse("steps['item']", items, (items >= 0) & ~matches.any(axis=-1), "is {}, which its list lacks")
        positions = np.where(items >= 0, matches.argmax(axis=-1), -1)
    if "position" in columns:
        given = integers_in("position", columns["position"], shape, -1, length)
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
    if not keeps_rewards:
        return with_rewards(records, task)
    steps["reward"] = NO_REWARD
    with contextlib.suppress(KeyError, ValueError, TypeError):  # that column may hold anything
        steps["reward"] = numbers_in("reward", as_array(columns["reward"]))
    return records


def _next_states(columns: Mapping[str, Any], shape: tuple[int, ...], task: Task) -> Ints:
    """Return each step's next state. A step that is `terminated` and names none leads to a final state."""
    if "terminated" not in columns:
        return integers_in("next_state", columns["next_state"], shape, 0, task.n_states)
    states = integers_in("next_state", columns.get("next_state", np.full(shape, -1)), shape, -1, task.n_states)
    if (states >= 0).all():
        return states
    flags = as_array(columns["terminated"])
    has_left = flags if flags.dtype == bool else numbers_in("steps['terminated']", flags) == 1
    checks.refuse("steps['next_state']", states, (states < 0) & ~has_left, "is missing, and the step is not terminated")
    if (final_state := final_state_of(task)) is None:
        raise ValueError(
            "a step is terminated and has no next_state, but the task has no final state to move to. Add a state that "
            "pays nothing, and mark it: Task(..., is_final=[False, ..., True])"
        )
    return np.where(states < 0, final_state, states)


def _flags(column: Any, positions: Ints, lists: Ints) -> NDArray[np.bool_] | None:
    """Which places were clicked; None unless the column has a list of flags for each step."""
    if column is None:
        return None
    name = "steps['clicked']"
    cells = as_array(column)
    length = lists.shape[-1]
    if cells.shape == positions.shape:
        first = cells.ravel()[:1].tolist()
        if not any(isinstance(cell, list | tuple | np.ndarray) or str(cell).startswith(("[", "(")) for cell in first):
            return None  # one value for each step: a column of the user's own
        numbers = np.fromiter(map(_flags_as_numbers, cells.ravel().tolist()), object)
        cells = spread_out(numbers.reshape(cells.shape), length)
        cells = np.where(cells == -1, 0, cells)
    given = checks.integers(name, cells if cells.dtype == bool else numbers_in(name, cells), None, 0, 1)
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
    if _MASK in names and (happened := as_array(steps[_MASK])).dtype == bool:
        columns[_MASK] = happened
    if isinstance(steps, Mapping) and isinstance(last := steps.get("final_info"), Mapping) and last:
        return _with_last_steps(columns, _columns(last))
    return columns


def _with_last_steps(columns: dict[str, Any], last: dict[str, Any]) -> dict[str, Any]:
    """Merge in the steps under "final_info", where an environment that resets within a step puts that step's info."""
    if not columns or _MASK not in last:
        return last or columns
    ended = last[_MASK]
    shared = columns.keys() & last.keys()
    return {name: _where(ended, *(_aligned(name, part[name], ended) for part in (last, columns))) for name in shared}


def _is_empty_info(steps: Any) -> bool:
    """Whether this is the empty info of a reset. A table without rows is not, and must still have its columns."""
    return isinstance(steps, Mapping) and not steps


def _aligned(name: str, column: Any, mask: NDArray[np.bool_]) -> NDArray[Any]:
    if (cells := as_array(column)).shape[: mask.ndim] != mask.shape:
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
            if differing := (rows[index].keys() ^ rows[first].keys()) - _OPTIONAL.keys():
                raise ValueError(f"only one of steps[{first}] and steps[{index}] has {min(differing)!r}")
    if first is None:
        return {name: [] for name in ("state", "items", "item", "next_state")}
    names = dict.fromkeys(name for row in rows.values() for name in row)
    filled = [_OPTIONAL | rows.get(index, rows[first]) for index in range(len(steps))]
    columns: dict[str, Any] = {name: [row[name] for row in filled] for name in names}
    if "state" in columns and (_MASK in columns or len(rows) < len(steps)):
        columns[_MASK] = as_array(columns.get(_MASK, np.ones(as_array(columns["state"]).shape, bool)))
        columns[_MASK][[index not in rows for index in range(len(steps))]] = False
    return columns
