"""PooledVI's shortlists: the few items that a state chooses among, and the candidates that they are drawn from.

A state's row holds its shortlist, then the items whose turn it is, then no click. It is as wide as a few vectors. Item
N + 1 fills a place that is empty, and never enters a list. Where there are few items, every row holds them all.
"""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.compiler.lanes import LANES, lane_array, lowest_bit, padded
from fastcasc.compiler.picking import places_of
from fastcasc.kernels.pools import KEY, VALUE, search
from fastcasc.kernels.step_counts import CLICKED_NUMBER, CLICKS, EXAMINED, StepCounts, pair_number, pairs_of
from fastcasc.learners.pooled.item_orders import ItemOrder, item_of_rank, new_item_order
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

SIZE = 20  # a shortlist has at least this many items, and at least 2m
IN_TURN = 3
FEW_ITEMS = 31
CANDIDATES_A_VISIT = 8  # a shortlist of c candidates is kept for 1 + c / 8 visits
_NEVER = 2**62
_SCATTER = 2_654_435_761  # a hash multiplier, so that states begin their turns far apart in the catalogue


class Row(NamedTuple):
    """Items side by side, in whole lanes, with copies of their pairs' counts."""

    items: Indices
    examined: Floats
    clicks: Floats
    clicked: Indices  # their numbers among the pairs that were clicked
    no_click: int  # its place, which is behind all items


class Shortlists(NamedTuple):
    rows: Row  # one for each state
    due: Ints  # (S,) the visits at which each is drawn up again
    turn_at: Ints  # (S,) how many of its pairs lie before the last item in turn
    optimistic: ItemOrder  # of all items, as pairs never tried
    plain: ItemOrder
    candidates: Row  # scratch space
    is_taken: np.ndarray  # (N+1,) scratch space
    size: int
    holds_all: bool
    examined_column: int  # this and the next are the columns of the pairs' table that a row copies
    clicks_column: int


def row_width(task: Task) -> int:
    width = padded(max(SIZE, 2 * task.max_items) + IN_TURN + 1)
    return padded(task.n_items + 1) if task.n_items <= max(FEW_ITEMS, width - 1) else width


def new_shortlists(task: Task) -> Shortlists:
    width = row_width(task)
    holds_all = width > task.n_items
    no_click = task.n_items if holds_all else width - 1
    return Shortlists(
        rows=_new_rows((task.n_states, width), no_click),
        due=np.zeros(task.n_states, np.int64),
        turn_at=np.zeros(task.n_states, np.int64),
        optimistic=new_item_order(task.n_items),
        plain=new_item_order(task.n_items),
        candidates=_new_rows((padded(task.n_items + 1),), 0),
        is_taken=np.zeros(task.n_items + 1, bool),
        size=no_click if holds_all else no_click - IN_TURN,
        holds_all=holds_all,
        examined_column=EXAMINED,
        clicks_column=CLICKS,
    )


def _new_rows(shape: tuple[int, ...], no_click: int) -> Row:
    return Row(np.zeros(shape, np.uint32), lane_array(*shape), lane_array(*shape), np.zeros(shape, np.uint32), no_click)


@inline
def row_of(lists: Shortlists, state: int) -> Row:
    rows = lists.rows
    return Row(rows.items[state], rows.examined[state], rows.clicks[state], rows.clicked[state], rows.no_click)


@inline
def was_drawn_up(lists: Shortlists, state: int) -> bool:
    return lists.rows.items[state, lists.rows.no_click] > 0


@inline
def _put(lists: Shortlists, row: Row, place: int, item: int, pair: Floats) -> None:
    examined = pair[lists.examined_column]
    clicks = pair[lists.clicks_column]
    row.clicked[place] = int64(pair[CLICKED_NUMBER])
    row.items[place] = item
    row.examined[place] = examined
    row.clicks[place] = clicks


@inline
def _copy(row: Row, place: int, source: Row, source_place: int) -> None:
    row.items[place] = source.items[source_place]
    row.examined[place] = source.examined[source_place]
    row.clicks[place] = source.clicks[source_place]
    row.clicked[place] = source.clicked[source_place]


@inline
def _place_of(row: Row, item: int) -> int:
    """Return the item's first place in the row, or the row's width. It avoids a branch that would be mispredicted."""
    place = len(row.items)
    for first in range(len(row.items) - LANES, -1, -LANES):
        places = places_of(row.items, first, item)
        place = min(place, first + lowest_bit(places) + (places == 0) * place)
    return place


@inline
def note_counts(lists: Shortlists, state: int, item: int, pair: Floats) -> None:
    row = row_of(lists, state)
    place = item if lists.holds_all else _place_of(row, item)
    if place < len(row.items) and was_drawn_up(lists, state):
        row.examined[place] = pair[lists.examined_column]
        row.clicks[place] = pair[lists.clicks_column]
        row.clicked[place] = int64(pair[CLICKED_NUMBER])


@inline
def row_for_step(lists: Shortlists, seen: StepCounts, state: int, allowed: Any) -> Row:
    if allowed is None:
        _take_turns(lists, seen, state)
        return row_of(lists, state)
    own = pairs_of(seen, state)
    at = 0
    for place in range(len(allowed)):
        item = int64(allowed[place])
        if len(own) > 16 * len(allowed):
            at = max(item + len(own) - seen.no_click - 1, at)  # the fuller a row, the less there is to search
            at += search(own[at : item + 1], item)
        while at < len(own) and own[at, KEY] < item:
            at += 1
        is_own = at < len(own) and own[at, KEY] == item
        _put(lists, lists.candidates, place, item, seen.pairs.table[int64(own[at, VALUE]) if is_own else 0])
    return _closed(lists, seen, len(allowed), pair_number(seen, state, seen.no_click))


@inline
def items_at(row: Row, places: Ints) -> Ints:
    """Replace each place in the row by its item. The padding of -1 stays."""
    for at in range(len(places)):
        places[at] = int64(row.items[max(places[at], 0)]) if places[at] >= 0 else -1
    return places


@inline
def _take_turns(lists: Shortlists, seen: StepCounts, state: int) -> None:
    """Put the catalogue's next few items into the state's row, so that no item is given up for good."""
    if lists.holds_all:
        return
    row = row_of(lists, state)
    own = pairs_of(seen, state)
    first = (state * _SCATTER + seen.visits[state] * IN_TURN) % seen.no_click
    are_listed = 0  # a bit for each
    for turn in range(IN_TURN):
        are_listed |= (_place_of(row, _wrapped(first + turn, seen.no_click)) < lists.size) << turn
    at = lists.turn_at[state]  # a state's pairs only grow, so the last one's place is a good start
    if at > 0 and own[at - 1, KEY] >= first:
        at = search(own, first)
    while at < len(own) and own[at, KEY] < first:
        at += 1
    for turn in range(IN_TURN):
        item = _wrapped(first + turn, seen.no_click)
        at *= item > 0
        is_own = at < len(own) and own[at, KEY] == item
        pair = seen.pairs.table[int64(own[at, VALUE]) if is_own else 0]
        _put(lists, row, lists.size + turn, seen.no_click + 1 if are_listed >> turn & 1 else item, pair)
        at += is_own
    lists.turn_at[state] = at


@inline
def _wrapped(item: int, n_items: int) -> int:
    return item if item < n_items else item - n_items


@inline
def untried_items(lists: Shortlists, seen: StepCounts) -> Row:
    """Return a row of all items, with the counts of pairs that were never examined."""
    for item in range(seen.no_click):
        _put(lists, lists.candidates, item, item, seen.pairs.table[0])
    return _closed(lists, seen, seen.no_click, 0)


@inline
def all_items(lists: Shortlists, seen: StepCounts, state: int) -> Row:
    row = untried_items(lists, seen)
    own = pairs_of(seen, state)
    for at in range(len(own)):
        _put(lists, row, own[at, KEY], own[at, KEY], seen.pairs.table[own[at, VALUE]])
    return row


@inline
def candidates_of(lists: Shortlists, seen: StepCounts, state: int) -> Row:
    """The state's own pairs, and a shortlist's worth of other items, taken by turns from the two orders."""
    row = lists.candidates
    own = pairs_of(seen, state)
    has_no_click = len(own) > 0 and own[len(own) - 1, KEY] == seen.no_click
    count = len(own) - has_no_click
    for at in range(count):
        _put(lists, row, at, own[at, KEY], seen.pairs.table[own[at, VALUE]])
        lists.is_taken[own[at, KEY]] = True
    wanted = min(count + lists.size, seen.no_click)
    first_untried = count
    rank = 0
    while count < wanted:
        count = _add_untried(lists, count, item_of_rank(lists.optimistic, rank))
        count = _add_untried(lists, count, item_of_rank(lists.plain, rank))
        rank += 1
    for at in range(count):
        lists.is_taken[row.items[at]] = False
    for at in range(first_untried, wanted):
        _put(lists, row, at, row.items[at], seen.pairs.table[0])
    return _closed(lists, seen, wanted, int64(own[len(own) - 1, VALUE]) if has_no_click else 0)


@inline
def _add_untried(lists: Shortlists, count: int, item: int) -> int:
    lists.candidates.items[count] = item
    is_new = not lists.is_taken[item]
    lists.is_taken[item] = True
    return count + is_new


@inline
def _closed(lists: Shortlists, seen: StepCounts, count: int, pair: int) -> Row:
    """Return a row of the first `count` candidates, then no click with the counts of `pair`, then empty places."""
    row = lists.candidates
    width = padded(count + 1)
    for place in range(count, width):
        _put(lists, row, place, seen.no_click + (place > count), seen.pairs.table[pair * (place == count)])
    return Row(row.items[:width], row.examined[:width], row.clicks[:width], row.clicked[:width], count)


@inline
def list_all_items(lists: Shortlists, seen: StepCounts, state: int) -> None:
    items = all_items(lists, seen, state)
    for place in range(len(items.items)):
        _copy(row_of(lists, state), place, items, place)
    lists.due[state] = _NEVER


@inline
def fill(lists: Shortlists, state: int, candidates: Row, preferred: Ints) -> None:
    """Fill the state's shortlist from the first distinct places in `preferred`, skipping -1.

    They are places in `candidates`, and there must be enough of them.
    """
    row = row_of(lists, state)
    count = 0
    for place in preferred:
        if place >= 0 and count < lists.size and not lists.is_taken[place]:
            _copy(row, count, candidates, place)
            lists.is_taken[place] = True
            count += 1
    for place in preferred:
        lists.is_taken[max(place, 0)] = False
    for place in range(count, row.no_click + 1):
        _copy(row, place, candidates, candidates.no_click)
        row.items[place] += place < row.no_click
