"""What a learner has seen of the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks, files
from fastcasc.model.checks import Ints
from fastcasc.model.immutable import Immutable
from fastcasc.model.rows import Rows, checked_rows, is_sparse, rows_from_dense, rows_from_entries, tidied

_VERSION = 1  # the format of a pickled Counts
_PARTS = "shape", "examinations", "moves"
_AT_ANY_SIZE = "Use examinations and moves, which list what was seen"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Counts(Immutable):
    """How often each item was examined (S, N), and each click or no-click led to each state (S, N+1, S).

    `transitions` may be a SciPy sparse array (S (N+1), S), as for CascadingMDP. Tables are built where they fit.
    At any size, `examinations` has rows of (state, item, times), and `moves` of (state, item, next state, times).
    """

    examined: Ints
    transitions: Ints

    def __init__(self, examined: ArrayLike, transitions: Any) -> None:
        examined = checks.integers("examined", examined, ("states", "items"), 0, checks.MAX_STEPS)
        n_states, n_items = examined.shape
        if is_sparse(transitions):
            rows = tidied(checked_rows("transitions", transitions, n_states, n_items, np.int64, 2**53))
        else:
            table = checks.integers("transitions", transitions, (n_states, n_items + 1, n_states), 0, 2**53)
            rows = rows_from_dense(table, has_unlisted=False)
        _require_few_steps(rows.value)
        self._set(shape=examined.shape, examinations=listed(examined), moves=moves_in(rows), examined=examined)
        too_few = examined < self.clicks[:, :-1]
        checks.refuse("examined", examined, too_few, "is {}, fewer than that item's clicks in transitions")

    @staticmethod
    def of(shape: tuple[int, int], examinations: Ints, moves: Ints) -> "Counts":
        """Build counts from rows that are checked already, in any order. Repeated rows add up.

        :meta private:
        """
        counts = object.__new__(Counts)
        counts._set(shape=shape, examinations=_summed(examinations), moves=_summed(moves))
        return counts

    if TYPE_CHECKING:
        shape: ClassVar[tuple[int, int]]
        examinations: ClassVar[Ints]
        moves: ClassVar[Ints]
    else:

        @cached_property
        def examined(self) -> Ints:
            return self._table("examined", self.shape, self.examinations)

        @cached_property
        def transitions(self) -> Ints:
            n_states, n_items = self.shape
            return self._table("transitions", (n_states, n_items + 1, n_states), self.moves)

    @property
    def clicks(self) -> Ints:
        """The clicks on each item in each state, (S, N+1). The last column counts the lists that drew no click."""
        n_states, n_items = self.shape
        return self._table("clicks", (n_states, n_items + 1), self.moves).copy()

    def _table(self, name: str, shape: tuple[int, ...], rows: Ints) -> Ints:
        remedy = _AT_ANY_SIZE + ", or sparse_transitions" * (name == "transitions")
        checks.fits_in_memory(f"{name}, as a dense array,", 8 * int(np.prod(shape, dtype=object)), remedy)
        table = np.zeros(shape, np.int64)
        np.add.at(table, tuple(rows.T[: len(shape)]), rows[:, -1])
        return checks.frozen(table)

    @property
    def rows(self) -> Rows:
        """:meta private:"""
        n_states, n_items = self.shape
        checks.fits_in_memory("a row of transitions for each pair", 32 * n_states * n_items, _AT_ANY_SIZE)
        state, item, next_state, times = self.moves.T
        return rows_from_entries(n_states, n_items, state * (n_items + 1) + item, next_state, times)

    @property
    def sparse_transitions(self) -> Any:
        """The counts of `transitions`, as a new SciPy CSR array (S (N+1), S)."""
        return self.rows.sparse()

    def with_items(self, order: Ints) -> "Counts":
        """The counts whose item a is this one's `order[a]`."""
        number = np.append(np.argsort(order), len(order))
        examinations = self.examinations.copy()
        moves = self.moves.copy()
        for rows in (examinations, moves):
            rows[:, 1] = number[rows[:, 1]]
        return Counts.of(self.shape, examinations, moves)

    def within(self, shape: tuple[int, int]) -> "Counts":
        """Return the same counts for a larger `shape`, whose new states and items come after the old.

        :meta private:
        """
        moves = self.moves.copy()
        moves[moves[:, 1] == self.shape[1], 1] = shape[1]
        return Counts.of(shape, self.examinations, moves)

    def _content(self) -> tuple[Any, ...]:
        return self.shape, self.examinations, self.moves

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Counts,), {"version": _VERSION, **dict(zip(_PARTS, self._content(), strict=True))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        files.require_known_format("this pickled Counts", state["version"], _VERSION)
        self._set(**{name: state[name] for name in _PARTS})

    def __repr__(self) -> str:
        return "<Counts: {:,} steps on {:,} states and {:,} items>".format(self.moves[:, -1].sum(), *self.shape)

    def __add__(self, other: "Counts") -> "Counts":
        checks.instance_of("the other term", other, Counts)
        other.require_shape("the other term's examined", self.shape)
        moves = np.concatenate([self.moves, other.moves])
        _require_few_steps(moves[:, -1])
        total = Counts.of(self.shape, np.concatenate([self.examinations, other.examinations]), moves)
        checks.whole("a count of examined", total.examinations[:, -1].max(initial=0), 0, checks.MAX_STEPS)
        return total

    def require_shape(self, name: str, shape: tuple[int, int]) -> None:
        """:meta private:"""
        if self.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, not {self.shape}")


def listed(table: Ints) -> Ints:
    """Return a row for each positive count in a table: its indices, and then the count."""
    return np.column_stack([np.argwhere(table), table[table > 0]])


def moves_in(rows: Rows) -> Ints:
    state, item = divmod(rows.row, len(rows.unlisted) // rows.n_states)
    return np.column_stack([state, item, rows.next_state, rows.value])


def _summed(rows: Ints) -> Ints:
    """Sort the rows, drop those with a count of 0, and sum the last column over rows that are otherwise equal."""
    rows = rows[rows[:, -1] > 0]
    rows = rows[np.lexsort(rows.T[-2::-1])]
    first = np.flatnonzero(np.diff(rows[:, :-1], axis=0, prepend=-1).any(axis=1))
    return np.column_stack([rows[first, :-1], np.add.reduceat(rows[:, -1], first)])


def _require_few_steps(times: Ints) -> None:
    if times.sum(dtype=np.float64) > checks.MAX_STEPS:
        raise ValueError(f"transitions holds more than the limit of {checks.MAX_STEPS:,} steps")
