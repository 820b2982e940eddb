"""The compact form, in which every model holds its attractions and transitions. Item N is no click.

A move is a transition row that many pairs of a state and an item may share, so memory follows the data.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.rows import CELLS_AT_ONCE, Rows, checked_rows, tidied

_MOST_DENSE_PAIRS = 2**26  # every model that earlier releases could build from data has fewer pairs
_FEW_STATES = 64
_ENTRY_BYTES = 56  # per entry at the peak, while the given columns, their sort order and the entries all exist


class Entries(NamedTuple):
    """The pairs that have an attraction and a move of their own, by state and then by item."""

    first: Ints  # (S+1,) where each state's entries begin
    item: Indices
    attraction: Floats
    move: Indices


class Compact(NamedTuple):
    """A model as entries and a rule: any other pair attracts with base[item] / divisor[state], and has item_move."""

    entries: Entries
    base: Floats  # (N,)
    divisor: Floats  # (S,)
    item_move: Indices  # (N+1,)
    moves: Rows  # the different transition rows
    stay: Floats  # (moves,) where not 0, the chance of keeping the state, which replaces the move's `unlisted` there

    @property
    def n_states(self) -> int:
        return len(self.divisor)

    @property
    def width(self) -> int:
        return len(self.item_move)

    @property
    def n_pairs(self) -> int:
        return self.n_states * self.width

    @property
    def is_full(self) -> bool:
        """Whether every pair is an entry."""
        return len(self.entries.item) == self.n_pairs

    @property
    def has_simple_stays(self) -> bool:
        """Whether no move can keep the state, or else all rows are short and such a move lists the kept state first."""
        if not self.stay.any():
            return True
        last = self.n_states - 1
        lists_others = (self.stay > 0) & (self.moves.lengths > 0)
        is_short = 4 * (self.moves.lengths.max() + 2) < self.n_states
        is_first = (self.moves.next_state[lists_others[self.moves.row]] == last).all()
        return bool(is_short and is_first and not lists_others[self.move_numbers(slice(last, last + 1))].any())

    @property
    def is_tabular(self) -> bool:
        """Whether the model must give the same fingerprint, best lists and random draws as its dense table would."""
        if self.is_full and not self.stay.any():
            return True
        return self.n_pairs <= _MOST_DENSE_PAIRS and (self.n_states <= _FEW_STATES or self.has_simple_stays)

    def blocks(self) -> Iterator[slice]:
        """Split the states into ranges whose dense tables are small."""
        stride = max(1, CELLS_AT_ONCE // self.width)
        return (slice(begin, min(begin + stride, self.n_states)) for begin in range(0, self.n_states, stride))

    def attractions(self, states: slice) -> Floats:
        """Return the attractions of these states as a table (states, N+1)."""
        table = np.append(self.base, 0) / self.divisor[states, None]
        table[:, -1] = 1
        return self._with_entries(table, states, self.entries.attraction)

    def move_numbers(self, states: slice) -> Indices:
        """Return the move of each pair in these states as a table (states, N+1)."""
        return self._with_entries(np.tile(self.item_move, (states.stop - states.start, 1)), states, self.entries.move)

    def _with_entries(self, table: NDArray[Any], states: slice, values: NDArray[Any]) -> NDArray[Any]:
        first = self.entries.first[states.start : states.stop + 1]
        part = slice(first[0], first[-1])
        table[np.repeat(np.arange(len(table)), np.diff(first)), self.entries.item[part]] = values[part]
        return table

    def rows(self, states: slice) -> Rows:
        """Return a transition row for each pair in these states."""
        move = self.move_numbers(states).ravel()
        rows = self.moves.taken(move)
        if self.stay.any():
            state = np.repeat(np.arange(states.start, states.stop, dtype=np.uint32), self.width)
            rows = _with_stays(rows, state, self.stay[move])
        return tidied(rows)


def _with_stays(rows: Rows, state: Indices, stay: Floats) -> Rows:
    """Write each row's chance of staying into it, as an entry for the row's own `state`."""
    row = rows.row
    is_own = (rows.next_state == state[row]) & (stay[row] > 0)
    listing = row[is_own]
    rows.value[is_own] += stay[listing] - rows.unlisted[listing]
    lacks_own = stay > 0
    lacks_own[listing] = False
    lower = np.bincount(row[rows.next_state < state[row]], minlength=len(state))
    at = (rows.first[:-1] + lower)[lacks_own]
    return rows._replace(
        first=rows.first + np.append(0, lacks_own.cumsum()),
        next_state=np.insert(rows.next_state, at, state[lacks_own]),
        value=np.insert(rows.value, at, stay[lacks_own]),
    )


def of_tables(attraction: Floats, rows: Rows) -> Compact:
    """Return the compact form of a model given as tables: every pair is an entry, with a move of its own."""
    n_states, n_items = attraction.shape
    entries = full_entries(np.insert(attraction, n_items, 1, axis=1), np.arange(len(rows.unlisted), dtype=np.uint32))
    no_stays = np.broadcast_to(0.0, rows.unlisted.shape)
    return Compact(entries, np.zeros(n_items), np.ones(n_states), np.zeros(n_items + 1, np.uint32), rows, no_stays)


def full_entries(attraction: Floats, move: Indices) -> Entries:
    """Return an entry for every pair, from tables (S, N+1)."""
    n_states, width = attraction.shape
    items = np.tile(np.arange(width, dtype=np.uint32), n_states)
    return Entries(np.arange(n_states + 1) * width, items, attraction.ravel(), move.ravel())


def require_entries_fit(count: int) -> None:
    checks.fits_in_memory(f"a model with {count:,} entries", _ENTRY_BYTES * count)


def sorted_entries(n_states: int, n_items: int, state: Any, item: Any, attraction: Floats, move: Any) -> Entries:
    """Sort columns into `Entries`. Their states and items must be in range already."""
    require_entries_fit(len(state))
    pair = state.astype(np.int64)
    pair *= n_items + 1
    pair += item
    order = np.argsort(pair)
    del pair
    first = np.append(0, np.bincount(state, minlength=n_states).cumsum())
    return Entries(first, item[order].astype(np.uint32), attraction[order], move[order].astype(np.uint32))


def from_columns(
    columns: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike],
    moves: Any,
    item_move: ArrayLike,
    stay: ArrayLike,
    uniform: ArrayLike,
    base: ArrayLike,
    divisor: ArrayLike,
) -> Compact:
    """Check the arguments of `CascadingMDP.from_entries`, and build the compact form from them."""
    rows, stay = _checked_moves(moves, stay, uniform)
    n_states = rows.n_states
    item_move = checks.integers("item_move", item_move, ("items and no click",), 0, len(stay) - 1)
    n_items = checks.whole("the number of items, one less than the length of item_move,", len(item_move) - 1)
    shape = (checks.numeric("state", columns[0]).size,)
    require_entries_fit(shape[0])
    state = checks.integers("state", columns[0], shape, 0, n_states - 1)
    item = checks.integers("item", columns[1], shape, 0, n_items)
    attraction = checks.unit_interval("attraction", checks.or_everywhere("attraction", columns[2], shape))
    checks.refuse("attraction", attraction, (item == n_items) & (attraction != 1), "is {}, but that of no click is 1")
    move = checks.integers("move", checks.or_everywhere("move", columns[3], shape), shape, 0, len(stay) - 1)
    entries = sorted_entries(n_states, n_items, state, item, attraction, move)
    base = checks.finite("base", checks.or_everywhere("base", base, (n_items,)))
    divisor = np.array(checks.or_everywhere("divisor", divisor, (n_states,)), np.float64)
    return checked(Compact(entries, base, divisor, item_move.astype(np.uint32), rows, stay))


def _checked_moves(moves: Any, stay: ArrayLike, uniform: ArrayLike) -> tuple[Rows, Floats]:
    from scipy.sparse import csr_array

    table = moves if hasattr(moves, "tocsr") else csr_array(checks.finite("moves", moves, ("moves", "states")))
    if len(table.shape) != 2 or 0 in table.shape:
        raise ValueError(f"moves must have shape (moves, states), not {table.shape}")
    n_moves, n_states = table.shape
    rows = checked_rows("moves", table, n_states, None, np.float64, 1)
    stay = checks.unit_interval("stay", checks.or_everywhere("stay", stay, (n_moves,)))
    uniform = checks.unit_interval("uniform", checks.or_everywhere("uniform", uniform, (n_moves,)))
    totals = rows.totals() + stay + uniform
    checks.refuse("moves", totals, np.abs(totals - 1) > 1e-6, "and its shares of stay and uniform sum to {}, not 1")
    totals[np.abs(totals - 1) <= 1e-14] = 1  # rows that are right to rounding keep their bits
    unlisted = uniform / n_states / totals
    value = np.minimum(rows.value / totals[rows.row] + unlisted[rows.row], 1)
    return rows._replace(value=value, unlisted=unlisted), np.where(stay > 0, stay / totals + unlisted, 0)


def checked(form: Compact) -> Compact:
    """Check all that compiled code relies on in a form, which may come from a damaged file."""
    entries = form.entries
    arrays: Any = *entries, form.base, form.divisor, form.item_move, form.stay
    kinds = np.int64, np.uint32, np.float64, np.uint32, np.float64, np.float64, np.uint32, np.float64
    if (
        any((array.dtype, array.ndim) != (kind, 1) for array, kind in zip(arrays, kinds, strict=True))
        or (len(entries.first), form.width) != (form.n_states + 1, len(form.base) + 1)
        or not (entries.first[0] == 0 and np.diff(entries.first).min(initial=0) >= 0)
        or {len(entries.item), len(entries.attraction), len(entries.move)} != {entries.first[-1]}
        or entries.item.max(initial=0) >= form.width
        or max(entries.move.max(initial=0), form.item_move.max()) >= len(form.stay)
        or form.moves.unlisted.shape != form.stay.shape
        or not ((entries.attraction >= 0) & (entries.attraction <= 1)).all()
        or (entries.attraction[entries.item == form.width - 1] != 1).any()
    ):
        raise ValueError("the model's entries are damaged")
    moves = checked_rows("moves", form.moves, form.n_states, None, np.float64, 1)
    staying = np.where(form.stay != 0, form.stay - moves.unlisted, 0)
    if not ((staying >= 0) & (np.abs(moves.totals() + staying - 1) < 1e-6)).all():
        raise ValueError("the model's moves are damaged")
    _refuse_repeats(entries)
    checks.refuse("base", form.base, ~(form.base >= 0) | np.isinf(form.base), "is {}, not a number from 0 up")
    checks.refuse("divisor", form.divisor, ~(form.divisor > 0), "is {}, not above 0")
    highest = form.base.max(initial=0)
    checks.refuse("divisor", form.divisor, form.divisor < highest, f"is {{}}, under the largest base, {highest:g}")
    return form._replace(moves=moves)


def _refuse_repeats(entries: Entries) -> None:
    repeats = np.zeros(len(entries.item) + 1, bool)
    np.less_equal(entries.item[1:], entries.item[:-1], out=repeats[1:-1])
    repeats[entries.first] = False
    if repeats.any():
        at = repeats.argmax()
        state = np.searchsorted(entries.first, at, side="right") - 1
        raise ValueError(f"state and item list the pair ({state}, {entries.item[at]}) twice, or out of order")
