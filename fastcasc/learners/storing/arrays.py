"""A learner's arrays as plain data, for a pickled Agent, and back into the fresh ones that `start` gives.

What the counts determine is left out: all of a built-in planner's memory but its constants, and scratch space.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastcasc.compiler.tuples import named_parts, parts_like, parts_of, tuple_like
from fastcasc.kernels.best_lists import Workspace
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.groups import Groups
from fastcasc.kernels.step_counts import AS_LAST, StepCounts, listed_counts, own_columns, places_of_moves
from fastcasc.kernels.successors import counted_entries
from fastcasc.learners.wrapped import Wrapped, is_planner
from fastcasc.model import checks

Stored = dict[str, Any]
_CONSTANTS = ("log_term", "scale")  # of a planner: all that can depend on the number of episodes


class MisfitError(ValueError):
    """A stored part does not fit the fresh memory. The message is that part's name."""


def stored_parts(name: str, value: Any, is_ours: bool = False) -> Iterator[tuple[str, Any]]:
    """Yield a memory's parts by dotted name, with arrays copied. Of fastcasc's own tuples, only writable arrays."""
    if isinstance(value, Wrapped):
        yield from stored_parts(name, value.memory)
    elif is_planner(value):
        fields = ((key.rpartition(".")[2], part) for key, part in parts_of("", value))
        planner = {field: part for field, part in fields if field in _CONSTANTS}
        if lists := getattr(value, "lists", None):
            planner |= {"lists": stored_counts(lists.seen), "earned": lists.earned.copy()}
        yield name, planner
    elif isinstance(value, StepCounts):
        yield from ((key, columns.copy()) for key, columns in _own_columns(name, value).items())
    elif isinstance(value, Workspace | Groups):
        return
    elif isinstance(value, tuple):
        for key, part in named_parts(name, value):
            yield from stored_parts(key, part, _is_ours(value, is_ours))
    elif _changes(value):
        yield name, value.copy()
    elif not is_ours:
        yield name, value


def filled(name: str, fresh: Any, stored: Stored, any_shape: bool = False) -> Any:
    """`fresh`, with the contents of `stored_parts`, which must fit it exactly. Counts are left to the caller.

    any_shape: whether a user's arrays may have other shapes than the fresh ones.
    """
    left = dict(stored)

    def take(name: str) -> Any:
        if name not in left:
            raise MisfitError(name)
        return left.pop(name)

    def fill(name: str, value: Any, is_ours: bool) -> Any:
        if isinstance(value, Wrapped):
            return value._replace(memory=fill(name, value.memory, False))
        if is_planner(value):
            planner = take(name)
            if not isinstance(planner, dict) or planner.keys() != dict(stored_parts(name, value))[name].keys():
                raise MisfitError(name)
            return _with_constants(value, planner)
        if isinstance(value, StepCounts):
            for key, columns in _own_columns(name, value).items():
                put(key, columns, take(key))
        if isinstance(value, Workspace | Groups | StepCounts):
            return value
        if isinstance(value, tuple):
            return tuple_like(value, (fill(*part, _is_ours(value, is_ours)) for part in named_parts(name, value)))
        if is_ours and not _changes(value):
            return value
        return put(name, value, take(name), any_shape and not is_ours)

    whole = fill(name, fresh, False)
    if left:
        raise MisfitError(min(left))
    return whole


def _own_columns(name: str, seen: StepCounts) -> dict[str, np.ndarray]:
    """Return the columns that a learner keeps beside its counts, by name."""
    tables = {"pairs": seen.pairs.used[:, own_columns(0).start :], "clicked": seen.beside_clicked.used}
    return {f"{name}.{key}": table for key, table in tables.items() if table.size}


def put_all(fresh: dict[str, np.ndarray], stored: Stored) -> None:
    if differing := fresh.keys() ^ stored.keys():
        raise MisfitError(min(differing))
    for name, array in fresh.items():
        put(name, array, stored[name])


def put(name: str, fresh: Any, stored: Any, any_shape: bool = False) -> Any:
    """Return the stored value in place of the fresh one. An array is filled in place if possible, to keep its views."""
    if not isinstance(fresh, np.ndarray):
        if isinstance(stored, np.ndarray | dict) and type(stored) is not type(fresh):
            raise MisfitError(name)
        return stored
    if not isinstance(stored, np.ndarray) or (stored.dtype, stored.ndim) != (fresh.dtype, fresh.ndim):
        raise MisfitError(name)
    if stored.shape != fresh.shape and not any_shape:
        raise MisfitError(name)
    if not _changes(fresh):
        return fresh if np.array_equal(fresh, stored) else checks.frozen(stored.copy())
    if stored.shape != fresh.shape:
        return stored.copy()
    fresh[...] = stored
    return fresh


def stored_counts(seen: RunningCounts) -> Stored:
    return {"examined": seen.examined.copy(), "moves": counted_entries(seen.successors, seen.examined.shape[1])}


def stored_step_counts(seen: StepCounts) -> Stored:
    examinations, moves = listed_counts(seen)
    stored = {"examinations": examinations} | ({"moves": moves} if seen.keeps_moves else {})
    if seen.every_click and seen.keeps_moves:
        stored["last_moves"] = seen.moves.table[places_of_moves(seen), AS_LAST]
    return stored


def list_counts(name: str, memory: Any) -> Iterator[tuple[str, Any]]:
    """The `Lists` of each planner in a memory that has them, by the planner's name."""
    memory = memory.memory if isinstance(memory, Wrapped) else memory
    if is_planner(memory):
        yield from ((name, memory.lists) for _ in parts_like(memory, RunningCounts))
    elif isinstance(memory, tuple):
        for part in named_parts(name, memory):
            yield from list_counts(*part)


def _with_constants(value: Any, planner: Stored) -> Any:
    if not hasattr(value, "_fields"):
        return value
    parts = value._asdict().items()
    return value._make(planner[key] if key in _CONSTANTS else _with_constants(part, planner) for key, part in parts)


def _is_ours(value: tuple[Any, ...], is_within_ours: bool) -> bool:
    return is_within_ours or type(value).__module__.startswith("fastcasc.")


def _changes(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable
