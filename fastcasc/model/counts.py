"""What a learner has seen of the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.immutable import Immutable
from fastcasc.model.rows import Rows, checked_rows, is_sparse, rows_from_dense, rows_from_entries, tidied


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Counts(Immutable):
    """How often each item was examined (S, N), and each click or no-click led to each state (S, N+1, S).

    `transitions` may be a SciPy sparse array (S (N+1), S), as for CascadingMDP.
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
        if rows.value.sum(dtype=np.float64) > checks.MAX_STEPS:
            raise ValueError(f"transitions holds more than the limit of {checks.MAX_STEPS:,} steps")
        self._set(examined=examined, rows=rows)
        too_few = examined < self.clicks[:, :-1]
        checks.refuse("examined", examined, too_few, "is {}, fewer than that item's clicks in transitions")

    if TYPE_CHECKING:
        rows: ClassVar[Rows]
    else:

        @cached_property
        def transitions(self) -> Ints:
            return self.rows.whole("transitions", "sparse_transitions")

    @property
    def sparse_transitions(self) -> Any:
        """As a new SciPy CSR array (S (N+1), S)."""
        return self.rows.sparse()

    @property
    def clicks(self) -> Ints:
        """(S, N+1); the last column counts the lists that drew no click."""
        return self.rows.totals().reshape(len(self.examined), -1)

    def with_items(self, order: Ints) -> "Counts":
        """The counts whose item a is this one's `order[a]`."""
        (n_states, n_items), rows = self.examined.shape, self.rows
        state, item = divmod(rows.row, n_items + 1)
        row = state * (n_items + 1) + np.append(np.argsort(order), n_items)[item]
        return Counts(self.examined[:, order], rows_from_entries(n_states, n_items, row, rows.next_state, rows.value))

    def __repr__(self) -> str:
        return "<Counts: {:,} steps on {:,} states and {:,} items>".format(self.clicks.sum(), *self.examined.shape)

    def __add__(self, other: "Counts") -> "Counts":
        checks.instance_of("the other term", other, Counts)
        examined = checks.numeric("the other term's examined", other.examined, self.examined.shape)
        return Counts(self.examined + examined, self.sparse_transitions + other.sparse_transitions)
