"""Where a learner's numbers lie, so that it can work on a group of eight items at once and not mind the layout.

An entry is one next state of a group's rows, with a lane for each item: see `kernels/successors.py`.
"""

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, load, store
from fastcasc.kernels.successors import Successors, entries_of, group_of
from fastcasc.model.checks import Floats


def count_groups(table: Floats) -> int:
    return table.shape[-1] // LANES


@inline
def item_groups(row: Floats) -> range:
    """The first item of each group."""
    return range(0, len(row), LANES)


@inline
def group_number(item: int) -> int:
    """Among the groups of its state."""
    return item // LANES


@inline
def first_item(successors: Successors, state: int, group: int) -> int:
    return group - group_of(successors, state, 0)


@inline
def row_entries(successors: Successors, state: int, item: int) -> range:
    """The next states that the item led to, among those of the rest of its group."""
    return entries_of(successors, group_of(successors, state, item))


@inline
def cell_of(entry: int, item: int) -> int:
    """The item's place in the counts, and in each column beside them."""
    return entry * LANES + item % LANES


@inline
def moves_of_item(successors: Successors, entry: int, item: int) -> float:
    """How often a click on the item led to the entry's state."""
    return successors.counts[cell_of(entry, item)]


@inline
def moves_of_group(successors: Successors, entry: int) -> Lanes:
    return load(successors.counts, entry * LANES)


@inline
def shares_of(successors: Successors, entry: int) -> Lanes:
    """The entry's part of each row of its group, kept in the first column."""
    return load(successors.columns, entry * LANES)


@inline
def store_shares(successors: Successors, entry: int, shares: Lanes) -> None:
    store(successors.columns, entry * LANES, shares)
