"""The allocator of all counts that grow: a pool is a table whose rows are handed out from the top, and never freed.

A kernel cannot allocate. So it asks `can_take` first, and returns to Python for a larger pool if the answer is no.
A stretch is a run of rows, and its extent is its first row and length. It grows by moving to a place twice as large.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import LANES, lane_array
from fastcasc.compiler.memory import move_rows
from fastcasc.model.checks import Ints

USED, LONGEST, NEEDED = range(3)  # the places in `Pool.sizes`
FIRST, LENGTH = range(2)  # the places in an extent
KEY, VALUE = range(2)  # the columns of a stretch that is sorted by key
_FIRST_SIZE = 2048  # each enlargement is a return to Python, which takes as long as thousands of steps


class Pool(NamedTuple):
    table: NDArray[Any]  # (room, columns)
    sizes: Ints  # the rows in use, the longest stretch, and the room that `can_take` last asked for

    @property
    def entry_bytes(self) -> int:
        return self.table[0].nbytes

    @property
    def used(self) -> NDArray[Any]:
        return self.table[: self.sizes[USED]]

    def resized(self, room: int) -> "Pool":
        table = _new_table(room, self.table.shape[1], self.table.dtype)
        table[: self.sizes[USED]] = self.used
        return self._replace(table=table)


def new_pool(template: Any, dtype: type, most_rows: int = 2**62) -> Pool:
    """Row 0 holds the template, which `append` copies into each new row."""
    table = _new_table(min(_FIRST_SIZE, most_rows), len(template), dtype)
    table[0] = template
    return Pool(table, np.array([1, 0, 0], np.int64))


def _new_table(room: int, width: int, dtype: Any) -> NDArray[Any]:
    is_in_lanes = dtype == np.float64 and width > 0 and width % LANES == 0
    return lane_array(room, width) if is_in_lanes else np.zeros((room, width), dtype)


def rows_in(extents: NDArray[Any]) -> tuple[Ints, Ints]:
    """Return, for every row of these stretches, the number of its stretch and its place in the pool."""
    lengths = extents[:, LENGTH].astype(np.int64)
    stretch = np.repeat(np.arange(len(lengths)), lengths)
    return stretch, (extents[:, FIRST] - lengths.cumsum() + lengths)[stretch] + np.arange(len(stretch))


@inline
def can_take(pool: Pool, count: int) -> bool:
    pool.sizes[NEEDED] = pool.sizes[USED] + count
    return pool.sizes[NEEDED] <= len(pool.table)


@inline
def can_insert(pool: Pool, count: int) -> bool:
    """Whether any stretch could take `count` more rows. Its room doubles, so it uses under 4 x its length in all."""
    return can_take(pool, 4 * (pool.sizes[LONGEST] + count))


@inline
def take(pool: Pool, count: int) -> int:
    """Hand out so many rows, and return the number of the first."""
    pool.sizes[USED] += count
    return pool.sizes[USED] - count


@inline
def append(pool: Pool) -> int:
    """Add a copy of row 0, and return its number."""
    number = take(pool, 1)
    for column in range(pool.table.shape[1]):
        pool.table[number, column] = pool.table[0, column]
    return number


@inline
def lengthen(pool: Pool, extent: Ints, length: int) -> int:
    """Give a stretch this length, at a new place if its own is full. Returns where its rows still lie."""
    old_first = int64(extent[FIRST])
    old_length = int64(extent[LENGTH])
    if old_length & (old_length - 1) == 0:  # a place is full at 0 and at each power of two
        extent[FIRST] = take(pool, max(2 * old_length, length))
    extent[LENGTH] = length
    pool.sizes[LONGEST] = max(pool.sizes[LONGEST], length)
    return old_first


@inline
def open_gap(table: NDArray[Any], extent: Ints, old_first: int, at: int) -> None:
    """After `lengthen` by one row: bring the stretch's rows to their places, around a row of zeros at `at`."""
    first = int64(extent[FIRST])
    if first != old_first:
        move_rows(table, first, old_first, at)
    move_rows(table, first + at + 1, old_first + at, int64(extent[LENGTH]) - 1 - at)
    for column in range(table.shape[1]):
        table[first + at, column] = 0


@inline
def sorted_row(pool: Pool, extent: Ints) -> NDArray[Any]:
    """The rows of one stretch, by rising key."""
    first = int64(extent[FIRST])
    return pool.table[first : first + int64(extent[LENGTH])]


@inline
def search(row: NDArray[Any], key: int) -> int:
    """How many keys of a sorted stretch are lower than this one. A branch would be mispredicted, so there is none."""
    at = 0
    length = len(row)
    while length > 1:
        half = length >> 1
        at += half & int64(row[at + half - 1, KEY]) - key >> 63
        length -= half
    return at + (length > 0 and row[at, KEY] < key)


@inline
def place_for(pool: Pool, extent: Ints, key: int) -> int:
    """Where in the pool a sorted stretch has this key. A new key is inserted, with the value 0."""
    row = sorted_row(pool, extent)
    at = search(row, key)
    if at == len(row) or row[at, KEY] != key:
        _insert(pool, extent, at, key)
    return extent[FIRST] + at


@subroutine
def _insert(pool: Pool, extent: Ints, at: int, key: int) -> None:
    open_gap(pool.table, extent, lengthen(pool, extent, extent[LENGTH] + 1), at)
    pool.table[extent[FIRST] + at, KEY] = key
