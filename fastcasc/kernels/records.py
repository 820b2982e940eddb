"""A step, by its named fields: as compiled code passes it on, and as a record of `rollout`.

Kernels see a record as whole words, so that they need no type for each m. Only this file knows their order.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import float_bits
from fastcasc.compiler.older_tuples import released_with
from fastcasc.compiler.tuples import read_by_name
from fastcasc.kernels.plan import is_valid_list
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

Steps = NDArray[np.void]
Flags = NDArray[np.bool_]

_STATE = 0
_ITEMS = 1
_POSITION, _ITEM, _REWARD, _NEXT_STATE, _CLICKED = range(1, 6)  # add m for the word's index


@cache
def step_type(max_items: int, has_flags: bool = False) -> np.dtype[np.void]:
    """The dtype of a record. With `has_flags` it ends with `clicked`, a flag for each place."""
    fields: list[Any] = [("state", "i8"), ("items", "i8", (max_items,)), ("position", "i8"), ("item", "i8")]
    fields += [("reward", "f8"), ("next_state", "i8")]
    return np.dtype([*fields, ("clicked", "?", (max_items,))], align=True) if has_flags else np.dtype(fields)


def new_records(shape: tuple[int, ...], max_items: int, has_flags: bool) -> Ints:
    allocate = np.zeros if has_flags else np.empty  # kernels fill all but the flags' padding
    return allocate((*shape, step_type(max_items, has_flags).itemsize // 8), np.int64)


def as_steps(records: Ints, max_items: int) -> Steps:
    return np.ndarray(records.shape[:-1], step_type(max_items, records.shape[-1] > max_items + _CLICKED), records)


def as_records(steps: Steps | np.void) -> Ints:
    """Return the steps as rows of 64-bit words, the form that kernels take."""
    return np.ravel(steps).view(np.int64).reshape(-1, steps.dtype.itemsize // 8)


@read_by_name
@released_with(7)
class StepOutcome(NamedTuple):
    """A record, as a compiled step learner observes it. Of several clicks, `position` and `item` are the first's."""

    state: int
    items: Ints
    position: int  # -1 for no click, as is the item
    item: int
    reward: float  # of all clicks
    next_state: int
    examined: Ints  # the items down to the first click
    clicked: Flags  # (m,)


@inline
def outcome_of(
    state: int, items: Ints, passed: int, is_click: bool, reward: float, next_state: int, clicked: Flags
) -> StepOutcome:
    """Build an outcome. `passed` is the number of items above the first click, or of all items if there is none."""
    position = passed if is_click else -1
    item = items[min(passed, len(items) - 1)]
    examined = items[: passed + is_click]
    return StepOutcome(state, items, position, item if is_click else -1, reward, next_state, examined, clicked)


@inline
def state_in(record: Ints) -> int:
    return record[_STATE]


@inline
def items_in(record: Ints, max_items: int) -> Ints:
    return record[_ITEMS : _ITEMS + max_items]


@inline
def next_state_in(record: Ints, max_items: int) -> int:
    return record[max_items + _NEXT_STATE]


@inline
def reward_in(record: Ints, max_items: int) -> float:
    return record.view(np.float64)[max_items + _REWARD]


@inline
def flags_in(record: Ints, max_items: int) -> Flags:
    """The record's click flags, which are empty if it has none."""
    return record[max_items + _CLICKED :].view(np.bool_)[:max_items]


@inline
def write_record(record: Ints, outcome: StepOutcome) -> None:
    max_items = len(outcome.items)
    record[_STATE] = outcome.state
    for place in range(max_items):
        record[_ITEMS + place] = outcome.items[place]
    record[max_items + _POSITION] = outcome.position
    record[max_items + _ITEM] = outcome.item
    record[max_items + _REWARD] = float_bits(outcome.reward)
    record[max_items + _NEXT_STATE] = outcome.next_state
    if len(record) > max_items + _CLICKED:
        flags = flags_in(record, max_items)
        for place in range(max_items):
            flags[place] = outcome.clicked[place]


class Reader(NamedTuple):
    """The task's rewards, and room for one step, so that no learner is handed the caller's own array."""

    rewards: Floats
    reward_row: Indices
    items: Ints  # (m,)
    clicked: Flags  # (m,)


def new_reader(task: Task) -> Reader:
    return Reader(task.rewards, task.reward_row, np.zeros(task.max_items, np.int64), np.zeros(task.max_items, bool))


@inline
def read_record(reader: Reader, record: Ints) -> StepOutcome:
    """Copy a valid record into the reader and return it as an outcome, with the reward that the task gives."""
    max_items = len(reader.items)
    state = record[_STATE]
    position = record[max_items + _POSITION]
    flags = flags_in(record, max_items)
    length = 0
    reward = 0.0
    for place in range(max_items):
        item = reader.items[place] = record[_ITEMS + place]
        reader.clicked[place] = flags[place] if len(flags) else place == position
        length += item >= 0
        if reader.clicked[place]:
            reward += reader.rewards[reader.reward_row[state], item]
    passed = position if position >= 0 else length
    next_state = record[max_items + _NEXT_STATE]
    return outcome_of(state, reader.items, passed, position >= 0, reward, next_state, reader.clicked)


@inline
def are_valid_records(reader: Reader, records: Ints) -> bool:
    max_items = len(reader.items)
    n_states = len(reader.reward_row)
    is_valid = True
    for index in range(len(records)):
        record = records[index]
        items = items_in(record, max_items)
        position = record[max_items + _POSITION]
        item = record[max_items + _ITEM]
        is_valid &= (0 <= position < max_items and item == items[position] >= 0) or position == item == -1
        is_valid &= 0 <= record[_STATE] < n_states and 0 <= record[max_items + _NEXT_STATE] < n_states
        is_valid &= is_valid_list(items, reader.rewards.shape[1])
        flags = flags_in(record, max_items)
        for place in range(len(flags)):
            may_be_clicked = 0 <= position <= place and items[place] >= 0
            is_valid &= may_be_clicked if flags[place] else place != position
    return is_valid
