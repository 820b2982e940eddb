"""GreedyVI's attractions and weights for all the items of a state, of which few are computed at each step.

A row of attractions is out of date only in the groups of items that were examined since it was filled, in any state,
and one of weights only in those that were clicked. Two states' rows differ only in the groups that either has examined.
Both hold for rows of one step, one row of rewards and one `version`, which stands for the next step's values.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, exceeds, lane_array, load, lowest_bit, maximum, padded, splat, store
from fastcasc.kernels.best_lists import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.pools import KEY, VALUE, search
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.step_counts import N_STEPS, StepCounts, pairs_of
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
_KEPT_BYTES = 2**22
_KEPT_STEPS = 32
_CONTENTS = np.dtype([("state", np.int64), ("filled_at", np.int64), ("key", np.int64), ("version", np.float64)])


class KeptRows(NamedTuple):
    """Each step has `ways` slots for states that are visited often, by their numbers, and one that the others share."""

    tables: Floats  # (slots, 2, N+1) the upper bounds, for BestPerm, and the lower ones
    ceilings: Floats  # (slots, blocks) of the upper ones
    holds: np.ndarray  # (slots,) of _CONTENTS; the key stands for the step and the rewards
    changed_at: Floats  # (groups,) the steps counted at a group's last change
    differs: Floats  # (groups,) scratch space: infinite where two states differ
    firsts: Indices  # (groups,) each group's first item
    stale: Indices  # (groups,) scratch space
    ways: int


class ItemRows(NamedTuple):
    attractions: KeptRows  # the same at every step
    weights: KeptRows
    rewards: Rewards
    pairs: Indices  # (N+1,) the numbers of a state's pairs, in the groups that were looked up
    items: Ints  # (m,)
    work: Workspace
    search: Search


class Row(NamedTuple):
    """One slot, whose `stale` groups the learner must fill."""

    table: Floats
    ceilings: Floats
    stale: Indices


def new_item_rows(task: Task) -> ItemRows:
    return ItemRows(
        attractions=_new_kept_rows(task, 1, 0.0),
        weights=_new_kept_rows(task, min(task.horizon, _KEPT_STEPS), -np.inf),
        rewards=new_rewards(task),
        pairs=np.zeros(padded(task.n_items + 1), np.uint32),
        items=np.zeros(task.max_items, np.int64),
        work=workspace(task.n_items, task.max_items),
        search=new_search(task),
    )


def _new_kept_rows(task: Task, n_steps: int, padding: float) -> KeptRows:
    n_blocks = task.n_items // BLOCK + 1
    firsts = np.arange(0, task.n_items + 1, LANES, dtype=np.uint32)
    fit = max(_KEPT_BYTES // (16 * n_blocks * BLOCK * n_steps), 1)
    ways = 1 << min(fit, 2 * task.n_states - 1, _OFTEN).bit_length() >> 1
    slots = n_steps * (ways + 1)
    tables = lane_array(slots, 2, n_blocks * BLOCK, fill=padding)
    changed_at, differs = lane_array(2, len(firsts))
    holds = np.full(slots, -1, _CONTENTS)
    return KeptRows(tables, lane_array(slots, n_blocks), holds, changed_at, differs, firsts, firsts.copy(), ways)


def item_rows_bytes(task: Task) -> int:
    return rewards_bytes(task) + 32 * (min(task.horizon, _KEPT_STEPS) + 3) * padded(task.n_items + 1) + 2 * _KEPT_BYTES


@inline
def note_outcome(rows: ItemRows, seen: StepCounts, outcome: StepOutcome) -> None:
    if seen.no_click < BLOCK:
        return
    for item in outcome.examined:
        rows.attractions.changed_at[item // LANES] = seen.totals[N_STEPS]
    rows.weights.changed_at[(outcome.item if outcome.item >= 0 else seen.no_click) // LANES] = seen.totals[N_STEPS]


@inline
def attraction_row(rows: ItemRows, seen: StepCounts, state: int) -> Row:
    return _row(rows.attractions, seen, 0, state, 0, 0.0)


@inline
def weight_row(rows: ItemRows, seen: StepCounts, step: int, state: int, version: float) -> Row:
    return _row(rows.weights, seen, step, state, step * len(seen.visits) + int(rows.rewards.row[state]), version)


@inline
def _row(kept: KeptRows, seen: StepCounts, step: int, state: int, key: int, version: float) -> Row:
    if seen.no_click < BLOCK:  # so few are computed sooner than looked up
        return Row(kept.tables[0], kept.ceilings[0], kept.firsts)
    slot = _slot_for(kept, seen, step, state)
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
    return Row(kept.tables[slot], kept.ceilings[slot], stale)


@inline
def _slot_for(kept: KeptRows, seen: StepCounts, step: int, state: int) -> int:
    shared = (step & _KEPT_STEPS - 1) * (kept.ways + 1)
    own = shared + 1 + (state & kept.ways - 1)
    holder = kept.holds[own]["state"]
    is_rare = seen.visits[state] * _OFTEN < seen.totals[N_STEPS]
    is_taken = holder >= 0 and seen.visits[holder] > seen.visits[state]
    return shared if is_rare or is_taken else own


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
def look_up_pairs(rows: ItemRows, seen: StepCounts, state: int, these: Indices, those: Indices) -> None:
    """Fill `rows.pairs` in two sets of groups."""
    pairs = pairs_of(seen, state)
    if 16 * (len(these) + len(those)) < len(pairs):
        _search_groups(rows.pairs, pairs, these)
        _search_groups(rows.pairs, pairs, those)
        return
    if len(pairs) <= seen.no_click:
        _clear_groups(rows.pairs, these)
        _clear_groups(rows.pairs, those)
    for at in range(len(pairs)):
        rows.pairs[pairs[at, KEY]] = pairs[at, VALUE]


@inline
def _clear_groups(numbers: Indices, groups: Indices) -> None:
    for first in groups:
        for lane in range(LANES):
            numbers[first + lane] = 0


@inline
def _search_groups(numbers: Indices, pairs: Indices, groups: Indices) -> None:
    _clear_groups(numbers, groups)
    for first in groups:
        at = search(pairs, first)
        while at < len(pairs) and pairs[at, KEY] < first + LANES:
            numbers[pairs[at, KEY]] = pairs[at, VALUE]
            at += 1


@inline
def best_list(rows: ItemRows, attractions: Row, weights: Row, cautious: Floats) -> float:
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
