"""What a step learner has seen, with a place for each pair that it has examined and for nothing else.

Pairs are numbered as they come, and so are those that were clicked. Number 0 stands for all the others. Item N is no
click, which counts as examined whenever it happens. Of several clicks the first counts, as under the cascade.
With `every_click`, the counts also hold how often a pair was shown and clicked at all, and where last clicks led.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64, subroutine
from fastcasc.kernels import pools
from fastcasc.kernels.pools import FIRST, KEY, LENGTH, VALUE, Pool, append, new_pool, place_for, search, sorted_row
from fastcasc.kernels.records import StepOutcome
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

EXAMINED, CLICKS, CLICKED_NUMBER = range(3)  # the first columns of `pairs`
SHOWN, ALL_CLICKS = 3, 4  # and the next two, with `every_click`
AS_LAST = 2  # a third column of `moves`, with `every_click`
STATE, ITEM = 2, 3  # the columns of `clicked`, after the extent of its moves
N_VISITED, N_STEPS = range(2)


class StepCounts(NamedTuple):
    """A step learner's counts. A run counts each step into all that the memory holds, before the learner observes."""

    visits: Ints  #: (S,)
    visited: Indices  # (S,) the states in the order of their first visits
    totals: Ints
    extents: Ints  # (S, 2) of each state's row in `items`
    items: Pool  # for each state, its examined items and their pairs' numbers
    pairs: Pool  # the counts, and then the learner's own columns
    clicked: Pool
    beside_clicked: Pool  # the learner's own columns for the clicked pairs
    moves: Pool  # for each clicked pair, its next states and how often each came
    latest: Ints  # (m+1,) the numbers of the last outcome's examined pairs, and then that of no click if it happened
    no_click: int  #: N
    keeps_moves: bool
    every_click: bool
    is_read: bool  # whether anything reads these counts; if not, a run leaves them empty


def own_columns(count: int, every_click: bool = False) -> range:
    """The columns of `pairs` that hold `count` numbers of the learner's own, after the counts."""
    first = 1 + (ALL_CLICKS if every_click else CLICKED_NUMBER)
    return range(first, first + count)


def new_step_counts(
    task: Task,
    moves: bool = True,
    beside_pairs: Sequence[float] = (),
    beside_clicked: Sequence[float] = (),
    every_click: bool = False,
) -> StepCounts:
    """Empty counts, for a learner's memory. With `moves=False` they keep no next states.

    beside_pairs, beside_clicked: what each of the learner's own columns holds at first.
    every_click: whether they also serve `pair_clicks` and the third column of `pair_moves`.
    """
    return StepCounts(
        visits=np.zeros(task.n_states, np.int64),
        visited=np.zeros(task.n_states, np.uint32),
        totals=np.zeros(2, np.int64),
        extents=np.zeros((task.n_states, 2), np.int64),
        items=new_pool([0, 0], np.uint32),
        pairs=new_pool([0] * own_columns(0, every_click).start + [*beside_pairs], np.float64),
        clicked=new_pool([0, 0, 0, 0], np.int64),
        beside_clicked=new_pool(beside_clicked, np.float64),
        moves=new_pool([0] * (2 + every_click), np.int64),
        latest=np.zeros(task.max_items + 1, np.int64),
        no_click=task.n_items,
        keeps_moves=moves,
        every_click=bool(every_click),
        is_read=True,
    )


def step_counts_bytes(task: Task) -> int:
    """The bytes that empty counts take for their states."""
    return 28 * task.n_states


def most_bytes(seen: StepCounts, steps: int) -> int:
    """The bytes that `steps` steps can add, if each examines new pairs and makes a new move."""
    n_states = len(seen.visits)
    pairs = min(steps * len(seen.latest), n_states * (seen.no_click + 1)) * seen.is_read
    clicked = min(steps, pairs) * seen.keeps_moves
    total = pairs * (4 * seen.items.entry_bytes + seen.pairs.entry_bytes)
    total += clicked * (seen.clicked.entry_bytes + seen.beside_clicked.entry_bytes)
    return total + 4 * min(steps, clicked * n_states) * seen.moves.entry_bytes


@inline
def pairs_of(seen: StepCounts, state: int) -> np.ndarray:
    """Rows of an item and its pair's number, by item."""
    return sorted_row(seen.items, seen.extents[state])


@inline
def pair_number(seen: StepCounts, state: int, item: int) -> int:
    row = pairs_of(seen, state)
    row = row[max(item + len(row) - seen.no_click - 1, 0) : item + 1]  # the fuller a row, the less there is to search
    at = search(row, item)
    return int64(row[at, VALUE]) if at < len(row) and row[at, KEY] == item else 0


@inline
def pair_counts(seen: StepCounts, state: int, item: int) -> tuple[float, float]:
    """How often an item was examined in a state, and how often clicked. Item N is no click."""
    pair = seen.pairs.table[pair_number(seen, state, item)]
    return pair[EXAMINED], pair[CLICKS]


@inline
def pair_clicks(seen: StepCounts, state: int, item: int) -> tuple[float, float]:
    """How often an item was shown in a state, and how often clicked, first or not. It needs `every_click`."""
    pair = seen.pairs.table[pair_number(seen, state, item)]
    return pair[SHOWN], pair[ALL_CLICKS]


@inline
def moves_of(seen: StepCounts, clicked: int) -> Ints:
    """Rows of a next state and how often it came, by next state."""
    return sorted_row(seen.moves, seen.clicked.table[clicked])


@inline
def pair_moves(seen: StepCounts, state: int, item: int) -> Ints:
    """Where an item's clicks in a state led: rows of a next state, and how often it came after a first click.

    With `every_click`, a third column has how often it came after a list's last click.
    """
    return moves_of(seen, int64(seen.pairs.table[pair_number(seen, state, item), CLICKED_NUMBER]))


@inline
def sum_over(moves: Ints, values: Floats) -> float:
    total = 0.0
    for at in range(len(moves)):
        total += moves[at, VALUE] * values[moves[at, KEY]]
    return total


@inline
def next_value_sum(seen: StepCounts, state: int, item: int, values: Floats) -> float:
    return sum_over(pair_moves(seen, state, item), values)


@inline
def visited_states(seen: StepCounts) -> Indices:
    """The states visited so far, in the order of their first visits."""
    return seen.visited[: seen.totals[N_VISITED]]


@inline
def has_room_for_step(seen: StepCounts) -> bool:
    has_room = pools.can_insert(seen.items, len(seen.latest)) & pools.can_take(seen.pairs, len(seen.latest))
    has_room &= pools.can_take(seen.clicked, len(seen.latest)) & pools.can_take(seen.beside_clicked, len(seen.latest))
    return has_room & pools.can_insert(seen.moves, len(seen.latest))


@inline
def count_outcome(seen: StepCounts, outcome: StepOutcome) -> None:
    state = outcome.state
    is_click = outcome.item >= 0
    item = pair = 0
    for place in range(len(outcome.examined) + (not is_click)):
        item = outcome.examined[place] if place < len(outcome.examined) else seen.no_click
        pair = seen.latest[place] = place_of_pair(seen, state, item)
        seen.pairs.table[pair, EXAMINED] += 1
    _count_clicks(seen, state, item, pair, outcome.next_state, 1)
    if seen.every_click:
        _count_every_click(seen, outcome, item, pair)


@subroutine
def _count_every_click(seen: StepCounts, outcome: StepOutcome, item: int, pair: int) -> None:
    """Count all items shown and clicked, and put their pairs in `latest`.

    `item` and `pair` are those of the first click, or of no click.
    """
    state = outcome.state
    for place in range(len(outcome.items)):
        if outcome.items[place] >= 0:
            if place >= len(outcome.examined):
                seen.latest[place] = place_of_pair(seen, state, outcome.items[place])
            seen.pairs.table[seen.latest[place], SHOWN] += 1
            if outcome.clicked[place]:
                item = outcome.items[place]
                pair = seen.latest[place]
                seen.pairs.table[pair, ALL_CLICKS] += 1
                if seen.keeps_moves and seen.pairs.table[pair, CLICKED_NUMBER] == 0:
                    _place_of_move(seen, state, item, pair, outcome.next_state)
    if seen.keeps_moves:
        seen.moves.table[_place_of_move(seen, state, item, pair, outcome.next_state), AS_LAST] += 1


@inline
def place_of_pair(seen: StepCounts, state: int, item: int) -> int:
    """Return the pair's number, adding the pair if it is new. `has_room_for_step` ensures room for a whole list."""
    extent = seen.extents[state]
    if extent[LENGTH] > seen.no_click:  # every item has a pair, so no search is needed
        return int64(seen.items.table[extent[FIRST] + item, VALUE])
    if extent[LENGTH] == 0:
        seen.visited[seen.totals[N_VISITED]] = state
        seen.totals[N_VISITED] += 1
    at = place_for(seen.items, extent, item)
    if seen.items.table[at, VALUE] == 0:
        seen.items.table[at, VALUE] = append(seen.pairs)
    return int64(seen.items.table[at, VALUE])


@inline
def _count_clicks(seen: StepCounts, state: int, item: int, pair: int, next_state: int, times: int) -> None:
    seen.pairs.table[pair, CLICKS] += times
    seen.visits[state] += times
    seen.totals[N_STEPS] += times
    if seen.keeps_moves:
        seen.moves.table[_place_of_move(seen, state, item, pair, next_state), VALUE] += times


@inline
def _place_of_move(seen: StepCounts, state: int, item: int, pair: int, next_state: int) -> int:
    counts = seen.pairs.table[pair]
    if counts[CLICKED_NUMBER] == 0:
        append(seen.beside_clicked)
        counts[CLICKED_NUMBER] = new = append(seen.clicked)
        seen.clicked.table[new, STATE] = state
        seen.clicked.table[new, ITEM] = item
    return place_for(seen.moves, seen.clicked.table[int64(counts[CLICKED_NUMBER])], next_state)


@entry
def count_rows(seen: StepCounts, examinations: Ints, moves: Ints, done: int) -> int:
    """Count what `listed_counts` gives, from its row `done` on, while there is room. Returns how far it came."""
    while done < len(examinations) + len(moves) and has_room_for_step(seen):
        row = examinations[done] if done < len(examinations) else moves[done - len(examinations)]
        pair = place_of_pair(seen, row[0], row[1])
        if done >= len(examinations):
            _count_clicks(seen, row[0], row[1], pair, row[2], row[3])
        if (done < len(examinations)) == (row[1] < seen.no_click):
            seen.pairs.table[pair, EXAMINED] += row[len(row) - 1]
        done += 1
    return done


def listed_counts(seen: StepCounts) -> tuple[Ints, Ints]:
    """Rows of (state, item, times) and of (state, item, next state, times). Recounted, pairs keep their numbers."""
    state, places = pools.rows_in(seen.extents)
    item, pair = seen.items.table[places].T
    examinations = np.empty((len(pair), 3), np.int64)
    examinations[pair - 1] = np.column_stack([state, item, seen.pairs.table[pair, EXAMINED]])
    clicked = seen.clicked.used
    number, places = pools.rows_in(clicked)
    return examinations, np.column_stack([clicked[number, STATE:], seen.moves.table[places, :AS_LAST]])


def places_of_moves(seen: StepCounts) -> Ints:
    """Where the pool has each move of `listed_counts`."""
    return pools.rows_in(seen.clicked.used)[1]
