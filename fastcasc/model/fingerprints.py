"""A model's SHA-256. A model that an earlier release could build keeps the hash that it had there."""

import functools
import hashlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcasc.model.click_model import ClickModel
from fastcasc.model.compact import Compact
from fastcasc.model.task import Task

DENSE_HASH_CELLS = 2**30  # up to here the transitions are hashed as their dense table (S, N+1, S)
_KEPT_PAIRS = 2**23  # the sparse hash reads the rows four times, so up to this many pairs they are cached

Parts = Iterator[NDArray[Any] | str]


def fingerprint_of(form: Compact, task: Task, click_model: ClickModel, was_dense: bool) -> str:
    """Hash a model part by part, so that no dense table is held whole.

    was_dense: whether the transitions were given as a dense table.
    """
    digest = hashlib.sha256(f"{task.n_states} {task.n_items} {task.horizon} {task.max_items}".encode())
    parts = _tables(form, task, was_dense) if form.is_tabular else _entries(form, task)
    for part in itertools.chain(parts, [task.start_distribution], _extras(task, click_model)):
        if isinstance(part, str):
            digest.update(part.encode())
        else:
            digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _tables(form: Compact, task: Task, was_dense: bool) -> Parts:
    blocks = list(form.blocks())
    yield from (form.attractions(states)[:, :-1] for states in blocks)
    yield from (task.rewards[task.reward_row[states]] for states in blocks)

    @functools.lru_cache(len(blocks) if form.n_pairs <= _KEPT_PAIRS else 0)
    def rows_of(block: int) -> Any:
        return form.rows(blocks[block])

    numbers = range(len(blocks))
    if was_dense or form.n_pairs * form.n_states <= DENSE_HASH_CELLS:
        yield from (part for block in numbers for part in rows_of(block).dense_parts())
        return
    yield (ends := np.zeros(1, np.int64))
    for block in numbers:
        yield (ends := ends[-1] + rows_of(block).first[1:])
    for name in ("next_state", "value", "unlisted"):
        yield from (getattr(rows_of(block), name) for block in numbers)


def _entries(form: Compact, task: Task) -> Parts:
    yield f"compact {len(form.stay)} {len(task.rewards)}"
    yield from (*form.entries, form.base, form.divisor, form.item_move, *form.moves[:-1], form.stay)
    yield from (task.rewards, task.reward_row)


def _extras(task: Task, click_model: ClickModel) -> Parts:
    for name in ("item_features", "state_features"):
        if (features := getattr(task, name)) is not None:
            yield from (f"{name} {features.shape[1]}", features)
    if not click_model.is_cascade:
        yield f"click_model {np.shape(click_model.item_satisfaction)}"
        yield from (task.attention, np.broadcast_to(click_model.satisfaction, task.max_items))
        yield from (np.asarray(click_model.persistence), np.asarray(click_model.item_satisfaction))
