"""Upgrade a built-in step learner's memory that an earlier release pickled inside a user's memory.

Its scratch arrays have changed since. So it starts from today's fresh memory, and takes over what was learned.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastcasc.compiler.tuples import named_parts
from fastcasc.learners import GreedyVI, PooledVI, greedy_vi
from fastcasc.learners.pooled import memory as pooled
from fastcasc.learners.storing.arrays import Stored, stored_parts
from fastcasc.model.counts import Counts

KEPT_SINCE_VERSION_1 = ".values", ".regression.factor", ".regression.clicked"


def from_version_1(fresh: Any, stored: Stored, counts: Counts) -> Stored:
    """The stored arrays under today's names. Most of a built-in memory is computed again from the counts."""
    for name, memory in _built_in_parts("memory", fresh):
        if isinstance(memory, greedy_vi.Memory):
            GreedyVI()._start_from(memory, counts)
        if isinstance(memory, pooled.Memory):
            PooledVI()._start_from(memory, counts)
        kept = {key: stored[key] for end in KEPT_SINCE_VERSION_1 if (key := name + end) in stored}
        stored = _without(name, stored) | dict(stored_parts(name, memory)) | kept
    return stored


def from_version_2(fresh: Any, stored: Stored) -> Stored:
    """The stored arrays under today's names. All that hold what was learned have kept their shapes."""
    for name, memory in _built_in_parts("memory", fresh):
        today = dict(stored_parts(name, memory))
        for key, part in today.items():
            old = stored.get(key.replace(".bandit.seen.", ".seen."), part)
            today[key] = old if np.shape(old) == part.shape and not key.endswith(".places") else part
        stored = _without(name, stored) | today
    return stored


def _built_in_parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if type(value).__module__.startswith("fastcasc.learners."):
        yield name, value
    elif isinstance(value, tuple):
        for part in named_parts(name, value):
            yield from _built_in_parts(*part)


def _without(name: str, stored: Stored) -> Stored:
    return {key: part for key, part in stored.items() if not key.startswith(f"{name}.")}
