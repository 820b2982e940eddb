"""A model's moves, to draw from and to average over. A move is a transition row, which many pairs may share."""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.sampling import Rng, uniform
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.immutable import read_only
from fastcasc.model.rows import Rows

_BY_STATE = -1.0  # marks an expectation that depends on the state; no true value is negative


class Moves(NamedTuple):
    """A row of positive chances for each move, and then one for the start.

    The target S stands for a row's uniform share: any state, each as likely. S + 1 stands for the user's own state.
    """

    first: Indices  # where each row begins in the arrays below
    target: Indices
    chance: Floats
    keep: Floats  # Walker's alias method: the chance that a column yields its own target
    alias: Indices  # and the target that it yields otherwise
    n_states: int


class NextValues(NamedTuple):
    """The values of the step after this one."""

    by_state: Floats  # (S+1,) it ends with their mean
    by_move: Floats  # (moves,) their expectation; _BY_STATE where a move may keep the state


def new_moves(rows: Rows, stay: Floats, start: Floats, lists_all: bool) -> Moves:
    """Build the moves. `lists_all` spells out uniform shares, so that a draw takes one random number, not two."""
    n_states = rows.n_states
    first: Any
    target: Any
    if lists_all and rows.unlisted.any():
        table = rows.dense()
        row, target = np.nonzero(table)
        first = np.searchsorted(row, np.arange(len(table) + 1))
        chance = table[row, target]
    else:
        even = rows.unlisted * n_states
        first, target, chance = _with_target(rows.first, rows.next_state, rows.excess, n_states, even, is_last=True)
    if stay.any():
        first, target, chance = _with_target(first, target, chance, n_states + 1, stay - rows.unlisted, is_last=False)
    if len(chance) + n_states >= 2**32:
        raise ValueError(f"transition has {len(chance):,} positive entries; the limit is 2**32")
    chance = np.concatenate([chance, start[start > 0]])
    first = np.concatenate([first, [len(chance)]], dtype=np.uint32, casting="unsafe")
    target = np.concatenate([target, np.flatnonzero(start)], dtype=np.uint32, casting="unsafe")
    return Moves(first, target, chance, np.zeros(0), np.zeros(0, np.uint32), n_states)


def _with_target(
    first: Ints, target: np.ndarray, chance: Floats, added: int, share: Floats, is_last: bool
) -> tuple[Ints, np.ndarray, Floats]:
    """Add an entry for the target `added` to each row whose share is positive."""
    rows = np.flatnonzero(share > 0)
    if not len(rows):
        return first, target, chance
    at = first[rows + is_last]
    return first + np.append(0, np.cumsum(share > 0)), np.insert(target, at, added), np.insert(chance, at, share[rows])


def for_drawing(moves: Moves) -> Moves:
    moves = moves._replace(keep=np.empty(len(moves.chance)), alias=moves.target.copy())
    _fill_aliases(moves, np.empty(moves.n_states + 2, np.int64))
    return read_only(moves)


@entry
def _fill_aliases(moves: Moves, stack: Ints) -> None:
    keep = moves.keep
    for move in range(len(moves.first) - 1):
        begin = int64(moves.first[move])
        end = int64(moves.first[move + 1])
        # Columns under the mean stack up from the left, the others from the right.
        light = 0
        heavy = len(stack)
        for at in range(end - 1, begin - 1, -1):
            keep[at] = moves.chance[at] * (end - begin)
            if keep[at] < 1:
                stack[light] = at
                light += 1
            else:
                heavy -= 1
                stack[heavy] = at
        while light > 0 and heavy < len(stack):
            taker = stack[light - 1]
            giver = stack[heavy]
            moves.alias[taker] = moves.target[giver]
            keep[giver] -= 1 - keep[taker]
            if keep[giver] < 1:
                stack[light - 1] = giver
                heavy += 1
            else:
                light -= 1


@inline
def start_move(moves: Moves) -> int:
    return len(moves.first) - 2


@inline
def stay_chance(moves: Moves, move: int) -> float:
    first = moves.first[move]
    return moves.chance[first] if moves.target[first] > moves.n_states else 0.0


@inline
def target_from(moves: Moves, at: int, state: int) -> int:
    """An entry's next state, or S for any."""
    target = int64(moves.target[at])
    return target if target <= moves.n_states else state


@inline
def draw_state(moves: Moves, move: int, state: int, rng: Rng) -> int:
    begin = moves.first[move]
    columns = moves.first[move + 1] - begin
    target = int64(moves.target[begin])
    if columns > 1:
        # A draw under 1 times a whole number rounds to less than that number, so the column is in range.
        spot = uniform(rng) * columns
        column = int64(spot)
        own = int64(moves.target[begin + column])
        other = int64(moves.alias[begin + column])
        target = own if spot - column < moves.keep[begin + column] else other
    if target == moves.n_states:
        return int64(uniform(rng) * moves.n_states)
    return target if target < moves.n_states else state


@inline
def draw_start(moves: Moves, rng: Rng) -> int:
    return draw_state(moves, start_move(moves), 0, rng)


def next_values(moves: Moves, values: Floats, out: NextValues | None = None) -> NextValues:
    """Compute each move's expected next value, from the states' `values` (S,)."""
    ahead = out or NextValues(np.empty(moves.n_states + 1), np.empty(len(moves.first) - 2))
    ahead.by_state[:-1] = values
    ahead.by_state[-1] = values[0] + (values - values[0]).mean()  # exact if they are equal
    _fill_expectations(moves, ahead)
    return ahead


@entry
def _fill_expectations(moves: Moves, ahead: NextValues) -> None:
    for move in range(len(ahead.by_move)):
        may_stay = stay_chance(moves, move) > 0
        ahead.by_move[move] = _BY_STATE if may_stay else _expectation(moves, ahead.by_state, move, 0)


@inline
def expected_value(moves: Moves, ahead: NextValues, move: int, state: int) -> float:
    value = ahead.by_move[move]
    return _expectation(moves, ahead.by_state, move, state) if value == _BY_STATE else value


@inline
def _expectation(moves: Moves, values: Floats, move: int, state: int) -> float:
    # Measured from one of the next values, the mean of equal values is exact, and so are ties.
    base = values[target_from(moves, moves.first[move], state)]
    offset = 0.0
    for at in range(moves.first[move], moves.first[move + 1]):
        offset += moves.chance[at] * (values[target_from(moves, at, state)] - base)
    return base + offset
