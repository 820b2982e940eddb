"""A step learner's attractions and weights for all the items of a state, kept where the user comes often.

A kept row is out of date only in the groups of items that were examined since, for as long as the learner's `version`
stays, which stands for all else that the row depends on.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, exceeds, lane_array, load, lowest_bit, padded
from fastcasc.kernels.best_lists import Workspace, build_list, finish_list, workspace
from fastcasc.kernels.records import StepOutcome, examined_items
from fastcasc.kernels.step_counts import StepCounts
from fastcasc.learners.shortcuts.rewards import rewards_bytes
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

_OFTEN = 64  # a state's rows are kept if it has one visit in so many
_KEPT_BYTES = 2**24
_STATE, _VERSION, _STEPS = range(3)


class ItemRows(NamedTuple):
    """Slot 0 is scratch space. Each step has `ways` more, and a state can have only the one that its number gives."""

    tables: Floats  # (slots, the learner's rows, N+1)
    holds: Ints  # (slots, 3) a slot's state, the version of its rows, and the steps counted when they were new
    examined_at: Floats  # (groups,) the steps counted at a group's last examination, in any state
    firsts: Indices  # (groups,) each group's first item
    stale: Indices  # (groups,) scratch space
    chosen: Ints  # (slots, m) how each slot's last list was built
    items: Ints  # (m,)
    work: Workspace
    ways: int


def new_item_rows(task: Task, n_rows: int) -> ItemRows:
    width = padded(task.n_items + 1)
    fit = min(_KEPT_BYTES // (8 * n_rows * width * task.horizon), 2 * task.n_states - 1, _OFTEN)
    ways = 1 << fit.bit_length() >> 1
    slots, firsts = 1 + task.horizon * ways, np.arange(0, width, LANES, dtype=np.uint32)
    groups = lane_array(len(firsts)), firsts, firsts.copy()
    lists = np.zeros((slots, task.max_items), np.int64), np.zeros(task.max_items, np.int64)
    work = workspace(task.n_items, task.max_items)
    return ItemRows(lane_array(slots, n_rows, width), np.full((slots, 3), -1), *groups, *lists, work, ways)


def item_rows_bytes(task: Task) -> int:
    return rewards_bytes(task) + 80 * padded(task.n_items + 1) + _KEPT_BYTES


@inline
def note_examined(rows: ItemRows, seen: StepCounts, outcome: StepOutcome) -> None:
    for item in examined_items(outcome):
        rows.examined_at[item // LANES] = seen.totals[1]
    if outcome.item < 0:
        rows.examined_at[seen.no_click // LANES] = seen.totals[1]


@inline
def stale_groups(rows: ItemRows, seen: StepCounts, step: int, state: int, version: int) -> tuple[int, Indices]:
    """The slot of this step and state, and the groups that the learner must now fill in its rows."""
    slot = 1 + step * rows.ways + (state & rows.ways - 1)
    if rows.ways == 0 or seen.visits[state] * _OFTEN < seen.totals[1]:
        return 0, rows.firsts
    holds = rows.holds[slot]
    if holds[_STATE] >= 0 and seen.visits[holds[_STATE]] > seen.visits[state]:
        return 0, rows.firsts
    is_kept, since, count = holds[_STATE] == state and holds[_VERSION] == version, holds[_STEPS], 0
    holds[_STATE], holds[_VERSION], holds[_STEPS] = state, version, seen.totals[1]
    if not is_kept:
        return slot, rows.firsts
    for at in range(0, len(rows.examined_at), LANES):
        groups = exceeds(load(rows.examined_at, at), since)
        while groups:
            rows.stale[count], count = (at + lowest_bit(groups)) * LANES, count + 1
            groups &= groups - 1
    return slot, rows.stale[:count]


@inline
def best_list(rows: ItemRows, slot: int, attraction: Floats, cautious: Floats, weight: Floats) -> float:
    """BestPerm on rows of that slot: put its list in `rows.items`, and return its value."""
    no_click = weight[rows.work.n_items]
    build_list(attraction, weight, no_click, rows.work, rows.chosen[slot], rows.items)
    return finish_list(attraction, cautious, weight, no_click, rows.work.n_items, rows.items)
