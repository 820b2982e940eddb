"""A step learner's attractions and weights for all the items of a state, of which few are computed at each step.

A row of attractions is out of date only in the groups of items that were examined since it was filled, in any state,
and one of weights only in those that were clicked. Two states' rows differ only in the groups that either has examined.
Both hold for rows of one `version`: three numbers that stand for all else that they depend on, the rewards aside.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import (
    LANES,
    differences,
    exceeds,
    lane_array,
    load,
    lowest_bit,
    padded,
)
from fastcasc.kernels.best_lists import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.step_counts import StepCounts
from fastcasc.learners.shortcuts.pruned_lists import (
    BLOCK,
    Problem,
    Search,
    build_pruned_list,
    new_search,
    renew_ceilings,
)
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

MANY_ITEMS = 512  # from so many on, BestPerm passes over blocks, and one state's rows start from another's
_OFTEN = 32  # a state has rows of its own if it has one visit in so many
_KEPT_BYTES, _KEPT_STEPS = 2**22, 32
_STATE, _FILLED_AT, _KEY, _VERSION = range(4)

Version = tuple[float, float, float]


class KeptRows(NamedTuple):
    """Each step has `ways` slots for states that are visited often, by their numbers, and one that the others share."""

    tables: Floats  # (slots, rows, N+1) first the row for BestPerm, then any that the learner keeps beside it
    ceilings: Floats  # (slots, blocks) of the first
    holds: Floats  # (slots, 6) a slot's state, the steps counted when it was filled, its step and rewards, its version
    changed_at: Floats  # (groups,) the steps counted at a group's last change
    firsts: Indices  # (groups,) each group's first item
    stale: Indices  # (groups,) scratch space
    ways: int


class ItemRows(NamedTuple):
    attractions: KeptRows  # the same at every step
    weights: KeptRows
    rewards: Rewards
    items: Ints  # (m,)
    work: Workspace
    search: Search


class Row(NamedTuple):
    """One slot, whose `stale` groups the learner must fill."""

    table: Floats
    ceilings: Floats
    stale: Indices


def new_item_rows(task: Task, n_rows: int) -> ItemRows:
    attractions, weights = (
        _new_kept_rows(task, n_rows, 1, 0.0),
        _new_kept_rows(task, n_rows, min(task.horizon, _KEPT_STEPS), -np.inf),
    )
    work = workspace(attractions.tables.shape[2], task.max_items)._replace(n_items=task.n_items)
    return ItemRows(attractions, weights, new_rewards(task), np.zeros(task.max_items, np.int64), work, new_search(task))


def _new_kept_rows(task: Task, n_rows: int, n_steps: int, padding: float) -> KeptRows:
    n_blocks, firsts = task.n_items // BLOCK + 1, np.arange(0, task.n_items + 1, LANES, dtype=np.uint32)
    fit = max(_KEPT_BYTES // (8 * n_rows * n_blocks * BLOCK * n_steps), 1)
    ways = 1 << min(fit, 2 * task.n_states - 1, _OFTEN).bit_length() >> 1
    slots = n_steps * (ways + 1)
    tables = (
        lane_array(slots, n_rows, n_blocks * BLOCK, fill=padding),
        lane_array(slots, n_blocks),
        np.full((slots, 6), -1.0),
    )
    return KeptRows(*tables, lane_array(len(firsts)), firsts, firsts.copy(), ways)


def item_rows_bytes(task: Task) -> int:
    return rewards_bytes(task) + 32 * (min(task.horizon, _KEPT_STEPS) + 3) * padded(task.n_items + 1) + 2 * _KEPT_BYTES


@inline
def note_outcome(rows: ItemRows, seen: StepCounts, outcome: StepOutcome) -> None:
    if seen.no_click < BLOCK:
        return
    for item in outcome.examined:
        rows.attractions.changed_at[item // LANES] = seen.totals[1]
    rows.weights.changed_at[(outcome.item if outcome.item >= 0 else seen.no_click) // LANES] = seen.totals[1]


@inline
def attraction_row(rows: ItemRows, seen: StepCounts, state: int, version: Version) -> Row:
    return _row(rows.attractions, seen, 0, state, 0, version)


@inline
def weight_row(rows: ItemRows, seen: StepCounts, step: int, state: int, version: Version) -> Row:
    return _row(rows.weights, seen, step, state, step * len(seen.visits) + int(rows.rewards.row[state]), version)


@inline
def _row(kept: KeptRows, seen: StepCounts, step: int, state: int, key: int, version: Version) -> Row:
    if seen.no_click < BLOCK:  # so few are computed sooner than looked up
        return Row(kept.tables[0], kept.ceilings[0], kept.firsts)
    shared = (step & _KEPT_STEPS - 1) * (kept.ways + 1)
    slot = shared + 1 + (state & kept.ways - 1)
    holder = int(kept.holds[slot, _STATE])
    if seen.visits[state] * _OFTEN < seen.totals[1] or seen.visits[max(holder, 0)] * (holder >= 0) > seen.visits[state]:
        slot = shared
    holds, stale = kept.holds[slot], kept.firsts
    is_alike = (holds[_KEY] == key) & (holds[_VERSION] == version[0])
    is_alike &= (holds[_VERSION + 1] == version[1]) & (holds[_VERSION + 2] == version[2])
    if is_alike and (holds[_STATE] == state or seen.no_click >= MANY_ITEMS):
        blocks = seen.pairs.block
        stale = _out_of_date(kept, holds[_FILLED_AT], blocks[int(holds[_STATE])], blocks[state])
    holds[_STATE], holds[_FILLED_AT], holds[_KEY] = state, seen.totals[1], key
    holds[_VERSION], holds[_VERSION + 1], holds[_VERSION + 2] = version
    return Row(kept.tables[slot], kept.ceilings[slot], stale)


@inline
def _out_of_date(kept: KeptRows, filled_at: float, old_blocks: Indices, new_blocks: Indices) -> Indices:
    count = 0
    for at in range(0, len(kept.changed_at), 8 * LANES):
        groups = 0
        for first in range(at, min(at + 8 * LANES, len(kept.changed_at)), LANES):
            lanes = exceeds(load(kept.changed_at, first), filled_at) | differences(old_blocks, new_blocks, first)
            groups |= lanes << first - at
        while groups:
            kept.stale[count], count = (at + lowest_bit(groups)) * LANES, count + 1
            groups &= groups - 1
    return kept.stale[:count]


@inline
def best_list(rows: ItemRows, attractions: Row, weights: Row, cautious: Floats) -> float:
    """BestPerm, once the rows are filled: put its list in `rows.items`, and return its value."""
    attraction, weight, n_items = attractions.table[0], weights.table[0], rows.work.n_items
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
