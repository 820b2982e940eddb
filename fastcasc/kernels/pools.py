"""Tables that grow, and sorted rows inside them.

A kernel cannot allocate. So it asks `can_take` first, and returns to Python for a larger pool if the answer is no.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.memory import move_rows
from fastcasc.kernels.successors import LONGEST, NEEDED, USED
from fastcasc.model.checks import Ints

KEY, VALUE = range(2)  # the columns of a pool of sorted rows
FIRST, LENGTH = range(2)  # a sorted row's extent in its pool
_FIRST_SIZE = 2048  # each enlargement is a return to Python, which takes as long as thousands of steps


class Pool(NamedTuple):
    table: NDArray[Any]  # (room, columns)
    sizes: Ints  # its used part, its longest sorted row, and the room that `can_take` last asked for

    @property
    def pool(self) -> NDArray[Any]:
        return self.table

    @property
    def entry_bytes(self) -> int:
        return self.table[0].nbytes

    @property
    def used(self) -> NDArray[Any]:
        return self.table[: self.sizes[USED]]

    def resized(self, room: int) -> "Pool":
        table = np.zeros((room, self.table.shape[1]), self.table.dtype)
        table[: self.sizes[USED]] = self.used
        return self._replace(table=table)


def new_pool(template: Any, dtype: type) -> Pool:
    """Row 0 holds what every new row starts as."""
    table: Any = np.zeros((_FIRST_SIZE, len(template)), dtype)
    table[0] = template
    return Pool(table, np.array([1, 0, 0], np.int64))


@inline
def can_take(pool: Pool, count: int) -> bool:
    pool.sizes[NEEDED] = pool.sizes[USED] + count
    return pool.sizes[NEEDED] <= len(pool.table)


@inline
def can_insert(pool: Pool, count: int) -> bool:
    """So many keys, into one sorted row. Its places double, so they add up to under four times its length."""
    return can_take(pool, 4 * (pool.sizes[LONGEST] + count))


@inline
def append(pool: Pool) -> int:
    """A copy of row 0. Returns its number."""
    number = pool.sizes[USED]
    for column in range(pool.table.shape[1]):
        pool.table[number, column] = pool.table[0, column]
    pool.sizes[USED] += 1
    return number


@inline
def sorted_row(pool: Pool, extent: Ints) -> NDArray[Any]:
    """(length, 2)"""
    return pool.table[extent[FIRST] : extent[FIRST] + extent[LENGTH]]


@inline
def search(row: NDArray[Any], key: int) -> int:
    """How many of a sorted row's keys are lower. Without a branch, which would be mispredicted."""
    at = 0
    length = len(row)
    while length > 1:
        half = length >> 1
        at += half & int64(row[at + half - 1, KEY]) - key >> 63
        length -= half
    return at + (length > 0 and row[at, KEY] < key)


@inline
def place_for(pool: Pool, extent: Ints, key: int) -> int:
    """Where in the pool a sorted row has this key. A new one gets the value 0."""
    row = sorted_row(pool, extent)
    at = search(row, key)
    if at == len(row) or row[at, KEY] != key:
        _insert(pool, extent, at, key)
    return extent[FIRST] + at


@subroutine
def _insert(pool: Pool, extent: Ints, at: int, key: int) -> None:
    length = extent[LENGTH]
    old = extent[FIRST]
    if length & (length - 1) == 0:  # full: it moves to a place twice as large
        extent[FIRST] = pool.sizes[USED]
        pool.sizes[USED] += max(2 * length, 1)
        move_rows(pool.table, extent[FIRST], old, at)
    move_rows(pool.table, extent[FIRST] + at + 1, old + at, length - at)
    for column in range(pool.table.shape[1]):
        pool.table[extent[FIRST] + at, column] = 0
    pool.table[extent[FIRST] + at, KEY] = key
    extent[LENGTH] = length + 1
    pool.sizes[LONGEST] = max(pool.sizes[LONGEST], length + 1)
