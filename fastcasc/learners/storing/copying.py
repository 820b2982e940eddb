"""Copy a learner's memory so that arrays that are views of one buffer remain so in the copy."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

Memo = dict[int, Any]


def copied(value: Any, memo: Memo, arrays: Iterable[np.ndarray] | None = None) -> Any:
    """Deep-copy `value`, keeping views shared, which `copy.deepcopy` does not. Pass all its `arrays`, if known."""
    if arrays is None:
        twin, arrays = _tried(value, memo)
        if not _sharing(arrays):
            return twin
    for views in _sharing(arrays):
        low = min(byte_bounds(view)[0] for view in views)
        high = max(byte_bounds(view)[1] for view in views)
        buffer = np.zeros(high - low, np.uint8)
        for view in views:
            twin = memo[id(view)] = np.ndarray(view.shape, view.dtype, buffer, view.ctypes.data - low, view.strides)
            twin[...] = view
            twin.flags.writeable = view.flags.writeable
    return copy.deepcopy(value, memo)


def has_views(value: Any, memo: Memo) -> bool:
    """Whether two arrays in `value` overlap in memory."""
    try:
        return bool(_sharing(_tried(value, memo)[1]))
    except Exception:  # what cannot be copied, pickle will refuse in its own words
        return False


def _tried(value: Any, memo: Memo) -> tuple[Any, list[np.ndarray]]:
    """A plain deep copy, and the arrays that it met."""
    trial = dict(memo)
    twin = copy.deepcopy(value, trial)
    return twin, [part for part in trial.get(id(trial), ()) if type(part) is np.ndarray]


def _sharing(arrays: Iterable[np.ndarray]) -> list[list[np.ndarray]]:
    """The groups of arrays whose memory overlaps."""
    different = {id(array): array for array in arrays if array.size and not array.dtype.hasobject}
    groups: list[list[np.ndarray]] = []
    end = 0
    for array in sorted(different.values(), key=byte_bounds):
        low, high = byte_bounds(array)
        if low >= end:
            groups.append([])
        groups[-1].append(array)
        end = max(end, high)
    return [views for views in groups if len(views) > 1 and any(view.flags.writeable for view in views)]
