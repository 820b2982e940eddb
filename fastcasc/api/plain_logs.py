"""The fast path of `Agent.observe`, for steps that a kernel can check. `logs` takes the rest, and explains faults."""

from typing import Any

import numpy as np

from fastcasc.kernels.feedback import NO_REWARD
from fastcasc.kernels.records import as_records, step_type
from fastcasc.learners.step import Outcome
from fastcasc.model.checks import Ints

WHOLE = frozenset([int, np.int64, np.int32, np.int16, np.int8, np.uint32, np.uint16, np.uint8])
_NUMBER = WHOLE | {float, np.float64, np.float32}
_FLAG = frozenset([bool, np.bool_])


def plain_records(steps: Any, max_items: int, final_state: int | None) -> Ints | None:
    """Return unchecked records from an array like `rollout`'s or a dict of one step's plain numbers, or else None."""
    if type(steps) in (np.ndarray, np.void, Outcome):
        is_plain = steps.dtype == step_type(max_items) or steps.dtype == step_type(max_items, True)
        return as_records(steps) if is_plain else None
    if type(steps) is not dict or "_state" in steps or "final_info" in steps:  # a vector environment's info
        return None
    items = _plain_list(steps.get("items"), "i")
    flags = _plain_list(steps.get("clicked", ()), "b")
    if items is None or flags is None or len(items) > max_items or len(flags) != max_items * ("clicked" in steps):
        return None
    items += [-1] * (max_items - len(items))
    position: Any = steps.get("position")
    item: Any = steps.get("item")
    if "position" not in steps and type(item) in WHOLE:
        position = items.index(item) if item >= 0 and item in items else -1
    elif "item" not in steps and type(position) in WHOLE:
        item = items[position] if 0 <= position < max_items else -1
    state = steps.get("state")
    next_state = steps.get("next_state")
    if next_state is None and type(terminated := steps.get("terminated")) in _FLAG and terminated:
        next_state = final_state
    reward = steps.get("reward", NO_REWARD)
    if not (WHOLE.issuperset(map(type, (state, position, item, next_state))) and type(reward) in _NUMBER):
        return None
    try:
        step = (state, items, position, item, reward, next_state, flags)[: 6 + bool(flags)]
        array = np.array(step, step_type(max_items, bool(flags)))
        return np.ndarray((1, array.itemsize // 8), np.int64, array)  # far quicker than `view`
    except OverflowError:
        return None


def _plain_list(cells: Any, kind: str) -> list[Any] | None:
    if type(cells) is np.ndarray:
        return cells.tolist() if cells.ndim == 1 and cells.dtype.kind == kind else None
    is_plain = type(cells) in (list, tuple) and (WHOLE if kind == "i" else _FLAG).issuperset(map(type, cells))
    return list(cells) if is_plain else None
