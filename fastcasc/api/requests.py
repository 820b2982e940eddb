"""Checks of the arguments of `Agent.choose`. Plain ones go straight to the kernel, and come here if it refuses them."""

from typing import Any

import numpy as np

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task


def is_plain(values: Any) -> bool:
    return type(values) is np.ndarray and values.dtype == np.int64 and values.ndim == 1


def checked_requests(step: Any, state: Any, task: Task) -> Ints:
    """Return n steps and states as an array (2, n). Either may be one number, which then holds for all n."""
    given = {"step": (step, task.horizon), "state": (state, task.n_states)}
    rows = [_indices(name, values, end) for name, (values, end) in given.items()]
    if len({row.shape for row in rows if row.ndim}) > 1:
        raise ValueError(f"step has {len(rows[0]):,} entries and state has {len(rows[1]):,}; give as many of each")
    return np.array(np.broadcast_arrays(*rows)).reshape(2, -1)


def _indices(name: str, values: Any, end: int) -> Ints:
    if not isinstance(values, list | tuple | range) and np.ndim(values) == 0:
        return np.array(checks.whole(name, values, 0, end - 1))
    if (array := checks.numeric(name, values)).ndim > 1 or array.dtype == bool:
        raise ValueError(f"{name} must be a whole number or an array of them, not {array.dtype} of shape {array.shape}")
    return checks.integers(name, array, None, 0, end - 1)


def allowed_items(allowed: Any, n_items: int) -> Ints:
    """Return `allowed` as item numbers that a kernel can take. The kernel must still check their range."""
    if type(allowed) is list and set(map(type, allowed)) == {int}:
        allowed = np.array(allowed)
    if is_plain(allowed) and len(allowed) != n_items:  # N integers might be meant as flags
        return allowed if allowed.flags.carray else allowed.copy()
    if type(allowed) is np.ndarray and allowed.dtype == bool and allowed.shape == (n_items,):
        return allowed.nonzero()[0]
    return checked_allowed(allowed, n_items)


def checked_allowed(allowed: Any, n_items: int) -> Ints:
    """Check `allowed` in full, and return its distinct items in rising order."""
    given = checks.numeric("allowed", sorted(allowed) if isinstance(allowed, set | frozenset) else allowed)
    if given.ndim != 1 or (given.dtype == bool and len(given) != n_items):
        raise ValueError(f"allowed must be item numbers, or flags of shape ({n_items},), not of shape {given.shape}")
    if given.dtype != bool and len(given) == n_items > 2 and np.isin(given, (0, 1)).all():
        raise ValueError("allowed has a 0 or a 1 for each item; if those are flags, give them as True and False")
    items = np.flatnonzero(given) if given.dtype == bool else checks.integers("allowed", given, None, 0, n_items - 1)
    if not len(items):
        raise ValueError("allowed is empty, and a list needs at least one item")
    return np.unique(items)
