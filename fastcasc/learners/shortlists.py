"""PooledVI's shortlists: the few items that a state chooses among, and the candidates that they are drawn from.

A state's row holds its shortlist, then the items whose turn it is, then no click. It is as wide as a few vectors. Item
N + 1 fills a place that is empty, and never enters a list. Where there are few items, every row holds them all.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import padded
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.step_counts import N_STEPS, StepCounts, pair_number, pairs_of
from fastcasc.learners.shortcuts.rankings import Ranking, item_of_rank, new_ranking
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.task import Task

SIZE = 20  # at least, and at least two whole lists
IN_TURN = 3
FEW_ITEMS = 31
CANDIDATES_A_VISIT = 8  # a shortlist of c candidates is kept for 1 + c / 8 visits
_NEVER = 2**62


class Row(NamedTuple):
    """Items side by side, in whole lanes."""

    items: Indices
    pairs: Indices  # their numbers in the counts
    no_click: int  # its place, which is behind all items


class Shortlists(NamedTuple):
    items: Indices  # (S, width)
    pairs: Indices
    due: Ints  # (S,) the visits at which each is drawn up again
    optimistic: Ranking  # of all items, as pairs never tried
    plain: Ranking
    candidates: Row  # scratch space
    is_taken: np.ndarray  # (N+1,) likewise
    size: int
    holds_all: bool


def row_width(task: Task) -> int:
    width = padded(max(SIZE, 2 * task.max_items) + IN_TURN + 1)
    return padded(task.n_items + 1) if task.n_items <= max(FEW_ITEMS, width - 1) else width


def new_shortlists(task: Task) -> Shortlists:
    width = row_width(task)
    holds_all = width > task.n_items
    items, pairs = np.zeros((2, task.n_states, width), np.uint32)
    candidate_items, candidate_pairs = np.zeros((2, padded(task.n_items + 1)), np.uint32)
    return Shortlists(
        items=items,
        pairs=pairs,
        due=np.zeros(task.n_states, np.int64),
        optimistic=new_ranking(task.n_items),
        plain=new_ranking(task.n_items),
        candidates=Row(candidate_items, candidate_pairs, 0),
        is_taken=np.zeros(task.n_items + 1, bool),
        size=task.n_items if holds_all else width - IN_TURN - 1,
        holds_all=holds_all,
    )


@inline
def row_of(lists: Shortlists, state: int) -> Row:
    return Row(lists.items[state], lists.pairs[state], lists.size + IN_TURN * (not lists.holds_all))


@inline
def was_drawn_up(lists: Shortlists, state: int) -> bool:
    row = row_of(lists, state)
    return row.items[row.no_click] > 0


@inline
def take_turns(lists: Shortlists, seen: StepCounts, state: int) -> None:
    """A few more items go through the catalogue, so that none is given up for good."""
    if lists.holds_all:
        return
    row = row_of(lists, state)
    item = seen.totals[N_STEPS] * IN_TURN % seen.no_click
    for place in range(lists.size, row.no_click):
        is_listed = False
        for other in row.items[: lists.size]:
            is_listed |= other == item
        row.items[place] = seen.no_click + 1 if is_listed else item
        row.pairs[place] = pair_number(seen, state, item)
        item = item + 1 if item + 1 < seen.no_click else 0


@inline
def note_new_pair(lists: Shortlists, state: int, item: int, pair: int) -> None:
    row = row_of(lists, state)
    for place in range(row.no_click + 1):
        row.pairs[place] = pair if row.items[place] == item else int(row.pairs[place])


@inline
def untried_items(lists: Shortlists, seen: StepCounts) -> Row:
    """All of them, as pairs that were never examined."""
    for item in range(seen.no_click):
        lists.candidates.items[item] = item
        lists.candidates.pairs[item] = 0
    return _closed(lists.candidates, seen.no_click, seen.no_click, 0)


@inline
def all_items(lists: Shortlists, seen: StepCounts, state: int) -> Row:
    row = untried_items(lists, seen)
    own = pairs_of(seen, state)
    for at in range(len(own)):
        row.pairs[own[at, KEY]] = own[at, VALUE]
    return row


@inline
def candidates_of(lists: Shortlists, seen: StepCounts, state: int) -> Row:
    """The state's own pairs, and a shortlist's worth of other items, taken by turns from the two rankings."""
    row = lists.candidates
    own = pairs_of(seen, state)
    has_no_click = len(own) > 0 and own[len(own) - 1, KEY] == seen.no_click
    count = len(own) - has_no_click
    for at in range(count):
        item = row.items[at] = own[at, KEY]
        row.pairs[at] = own[at, VALUE]
        lists.is_taken[item] = True
    wanted = min(count + lists.size, seen.no_click)
    rank = 0
    while count < wanted:
        count = _add_untried(lists, count, item_of_rank(lists.optimistic, rank))
        count = _add_untried(lists, count, item_of_rank(lists.plain, rank))
        rank += 1
    for at in range(count):
        lists.is_taken[row.items[at]] = False
    return _closed(row, wanted, seen.no_click, int(own[len(own) - 1, VALUE]) if has_no_click else 0)


@inline
def _add_untried(lists: Shortlists, count: int, item: int) -> int:
    lists.candidates.items[count] = item
    lists.candidates.pairs[count] = 0
    is_new = not lists.is_taken[item]
    lists.is_taken[item] = True
    return count + is_new


@inline
def _closed(row: Row, count: int, no_click: int, pair: int) -> Row:
    """So many of its items, then no click with this pair, and empty places."""
    width = padded(count + 1)
    for place in range(count, width):
        row.items[place] = no_click + (place > count)
        row.pairs[place] = pair if place == count else 0
    return Row(row.items[:width], row.pairs[:width], count)


@inline
def list_all_items(lists: Shortlists, seen: StepCounts, state: int) -> None:
    row = all_items(lists, seen, state)
    for place in range(len(row.items)):
        lists.items[state, place] = row.items[place]
        lists.pairs[state, place] = row.pairs[place]
    lists.due[state] = _NEVER


@inline
def fill(lists: Shortlists, state: int, candidates: Row, preferred: Ints) -> None:
    """With the first different ones among these places in `candidates`, which has enough. -1 is no place."""
    row = row_of(lists, state)
    no_click = candidates.items[candidates.no_click]
    count = 0
    for place in preferred:
        if place >= 0 and count < lists.size and not lists.is_taken[place]:
            row.items[count] = candidates.items[place]
            row.pairs[count] = candidates.pairs[place]
            lists.is_taken[place] = True
            count += 1
    for place in preferred:
        lists.is_taken[max(place, 0)] = False
    for place in range(count, row.no_click):
        row.items[place] = no_click + 1
        row.pairs[place] = 0
    row.items[row.no_click] = no_click
    row.pairs[row.no_click] = candidates.pairs[candidates.no_click]
