"""A cache of GreedyVI's numbers for all items of a state, in dense rows, so that a step refills little of them.

A slot holds one state's rows, and a group is eight consecutive items.

Rows of the pairs' columns take in each change as it comes. A row of weights is out of date only in the groups of items
that were clicked since it was filled, in any state. Two states' rows differ only in the groups that either has
examined. This holds for one step, one row of rewards and one `version`, which stands for the next step's values.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import LANES, exceeds, lane_array, load, lowest_bit, maximum, padded, splat, store
from fastcasc.compiler.memory import prefetch
from fastcasc.kernels.best_lists import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.pools import FIRST, KEY, VALUE
from fastcasc.kernels.step_counts import CLICKED_NUMBER, N_STEPS, StepCounts, pair_number, pairs_of
from fastcasc.learners.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.learners.shortcuts.pruned_lists import (
    BLOCK,
    Problem,
    PrunedSearch,
    build_pruned_list,
    new_search,
    renew_ceiling,
    renew_ceilings,
)
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

MANY_ITEMS = 512  # from this many items on, BestPerm skips blocks, and one state's rows start from another's
_OFTEN = 32  # a state has rows of its own if at least one step in this many visits it
_KEPT_BYTES = 2**23
_KEPT_STEPS = 32
_CONTENTS = np.dtype([("state", np.int64), ("filled_at", np.int64), ("key", np.int64), ("version", np.float64)])


class KeptRows(NamedTuple):
    """The cached rows. Each step has `ways` slots for frequent states, chosen by state number, and a shared one."""

    tables: Floats  # (slots, rows, N+1) first the row for BestPerm
    ceilings: Floats  # (slots, blocks) the largest number in each block of that first row
    holds: np.ndarray  # (slots,) of _CONTENTS; the key stands for the step and the rewards
    changed_at: Floats  # (groups,) the steps counted at a group's last change
    differs: Floats  # (groups,) scratch space: infinite where two states differ
    firsts: Indices  # (groups,) each group's first item
    stale: Indices  # (groups,) scratch space
    ways: int


class ItemRows(NamedTuple):
    columns: KeptRows  # the last columns of the pairs, the upper attraction first; the same at every step
    weights: KeptRows
    rewards: Rewards
    items: Ints  # (m,)
    work: Workspace
    search: PrunedSearch
    some_columns: Floats  # (columns, N+1) scratch space, for a step among some of the items
    some_weights: Floats  # (2, N+1)
    some_work: Workspace


class KeptRow(NamedTuple):
    """One slot, and its stale groups. In a row of weights, the learner must fill those groups."""

    table: Floats
    ceilings: Floats
    stale: Indices


def new_item_rows(task: Task, n_columns: int) -> ItemRows:
    return ItemRows(
        columns=_new_kept_rows(task, 1, n_columns, 0.0),
        weights=_new_kept_rows(task, min(task.horizon, _KEPT_STEPS), 2, -np.inf),
        rewards=new_rewards(task),
        items=np.zeros(task.max_items, np.int64),
        work=workspace(task.n_items, task.max_items),
        search=new_search(task),
        some_columns=lane_array(n_columns, task.n_items + 1),
        some_weights=lane_array(2, task.n_items + 1),
        some_work=workspace(task.n_items + 1, task.max_items),
    )


def _new_kept_rows(task: Task, n_steps: int, n_rows: int, padding: float) -> KeptRows:
    n_blocks = task.n_items // BLOCK + 1
    firsts = np.arange(0, task.n_items + 1, LANES, dtype=np.uint32)
    fit = max(_KEPT_BYTES // (8 * n_rows * n_blocks * BLOCK * n_steps), 1)
    for_all = 1 << (task.n_states - 1).bit_length()
    ways = for_all if n_steps == 1 and for_all <= fit else 1 << min(fit, for_all, _OFTEN).bit_length() >> 1
    slots = n_steps * (ways + 1)
    tables = lane_array(slots, n_rows, n_blocks * BLOCK, fill=padding)
    changed_at, differs = lane_array(2, len(firsts))
    holds = np.full(slots, -1, _CONTENTS)
    return KeptRows(tables, lane_array(slots, n_blocks), holds, changed_at, differs, firsts, firsts.copy(), ways)


def item_rows_bytes(task: Task) -> int:
    return rewards_bytes(task) + 32 * (min(task.horizon, _KEPT_STEPS) + 10) * padded(task.n_items + 1) + 2 * _KEPT_BYTES


@inline
def note_pair(rows: ItemRows, state: int, item: int, pair: Floats) -> None:
    """Copy a pair's changed columns into any slot that holds its state."""
    kept = rows.columns
    for way in range(2):
        slot = way * _own_slot(kept, 0, state)
        if kept.holds[slot]["state"] == state:
            _copy_pair(pair, kept.tables[slot], item)
            if rows.work.n_items >= MANY_ITEMS:
                renew_ceiling(kept.ceilings[slot], kept.tables[slot, 0], item & -BLOCK)


@inline
def note_click(rows: ItemRows, seen: StepCounts, item: int) -> None:
    rows.weights.changed_at[item // LANES] = seen.totals[N_STEPS]


@inline
def pair_columns(rows: ItemRows, seen: StepCounts, state: int) -> KeptRow:
    """A state's pairs, with a row for each of the learner's columns."""
    kept = rows.columns
    slot = _own_slot(kept, 0, state) if kept.ways >= len(seen.visits) else _slot_for(kept, seen, 0, state)
    if kept.holds[slot]["state"] == state:
        return KeptRow(kept.tables[slot], kept.ceilings[slot], kept.stale[:0])
    pairs = pairs_of(seen, state)
    for at in range(len(pairs)):  # they lie scattered, and the processor can fetch many at once
        prefetch(seen.pairs.table, pairs[at, VALUE])
    row = _taken_over(kept, seen, slot, state, 0, 0.0)
    unexamined = seen.pairs.table[0]
    for first in row.stale:
        for column in range(len(row.table)):
            store(row.table[column], first, splat(unexamined[len(unexamined) - len(row.table) + column]))
    for at in range(len(pairs)):
        pair = seen.pairs.table[pairs[at, VALUE]]
        prefetch(seen.clicked.table, int64(pair[CLICKED_NUMBER]))
        _copy_pair(pair, row.table, pairs[at, KEY])
    for at in range(len(pairs)):
        prefetch(seen.moves.table, seen.clicked.table[int64(seen.pairs.table[pairs[at, VALUE], CLICKED_NUMBER]), FIRST])
    return row


@inline
def columns_of_some(rows: ItemRows, seen: StepCounts, state: int, items: Indices) -> Floats:
    """As `pair_columns`, for these items and then no click. Their rewards go in the first row of `some_weights`."""
    rewards = rows.rewards.table[rows.rewards.row[state]]
    for at in range(padded(len(items) + 1)):
        item = int64(items[at]) if at < len(items) else seen.no_click + (at > len(items))
        _copy_pair(seen.pairs.table[pair_number(seen, state, item) if at <= len(items) else 0], rows.some_columns, at)
        rows.some_weights[0, at] = rewards[item]
    return rows.some_columns


@inline
def _copy_pair(pair: Floats, table: Floats, item: int) -> None:
    for column in range(len(table)):
        table[column, item] = pair[len(pair) - len(table) + column]


@inline
def weight_row(rows: ItemRows, seen: StepCounts, step: int, state: int, version: float) -> KeptRow:
    kept = rows.weights
    key = step * len(seen.visits) + int64(rows.rewards.row[state])
    return _taken_over(kept, seen, _slot_for(kept, seen, step, state), state, key, version)


@inline
def _taken_over(kept: KeptRows, seen: StepCounts, slot: int, state: int, key: int, version: float) -> KeptRow:
    holds = kept.holds[slot]
    stale = kept.firsts
    is_alike = (holds["key"] == key) & (holds["version"] == version)
    if is_alike and holds["state"] == state:
        stale = _out_of_date(kept, holds["filled_at"])
    elif is_alike and seen.no_click >= MANY_ITEMS:
        _mark_examined(kept.differs, seen, holds["state"])
        _mark_examined(kept.differs, seen, state)
        stale = _out_of_date(kept, holds["filled_at"])
    holds["state"] = state
    holds["filled_at"] = seen.totals[N_STEPS]
    holds["key"] = key
    holds["version"] = version
    return KeptRow(kept.tables[slot], kept.ceilings[slot], stale)


@inline
def _slot_for(kept: KeptRows, seen: StepCounts, step: int, state: int) -> int:
    shared = (step & _KEPT_STEPS - 1) * (kept.ways + 1)
    own = _own_slot(kept, shared, state)
    holder = kept.holds[own]["state"]
    is_rare = seen.visits[state] * _OFTEN < seen.totals[N_STEPS]
    is_taken = holder >= 0 and seen.visits[holder] > seen.visits[state]
    return shared if is_rare or is_taken else own


@inline
def _own_slot(kept: KeptRows, shared: int, state: int) -> int:
    return shared + 1 + (state & kept.ways - 1)


@inline
def _mark_examined(differs: Floats, seen: StepCounts, state: int) -> None:
    pairs = pairs_of(seen, state)
    for at in range(len(pairs)):
        differs[pairs[at, KEY] // LANES] = np.inf


@inline
def _out_of_date(kept: KeptRows, filled_at: int) -> Indices:
    count = 0
    for at in range(0, len(kept.changed_at), 8 * LANES):
        groups = 0  # a bit for each
        for first in range(at, min(at + 8 * LANES, len(kept.changed_at)), LANES):
            groups |= exceeds(maximum(load(kept.changed_at, first), load(kept.differs, first)), filled_at) << first - at
            store(kept.differs, first, splat(0.0))
        while groups:
            kept.stale[count] = (at + lowest_bit(groups)) * LANES
            count += 1
            groups &= groups - 1
    return kept.stale[:count]


@inline
def best_list(rows: ItemRows, attractions: KeptRow, weights: KeptRow, cautious: Floats) -> float:
    """BestPerm, once the rows are filled: put its list in `rows.items`, and return its value."""
    attraction = attractions.table[0]
    weight = weights.table[0]
    n_items = rows.work.n_items
    if n_items < MANY_ITEMS:
        build_list(attraction, weight, weight[n_items], rows.work, rows.items)
    else:
        for item in range(n_items, padded(n_items + 1)):  # or no click and the padding would raise a ceiling
            attraction[item] = 0
        renew_ceilings(attractions.ceilings, attraction, attractions.stale)
        renew_ceilings(weights.ceilings, weight, weights.stale)
        problem = Problem(attraction, weight, attractions.ceilings, weights.ceilings, weight[n_items])
        build_pruned_list(problem, rows.search, rows.items)
    return finish_list(attraction, cautious, weight, weight[n_items], n_items, rows.items)
