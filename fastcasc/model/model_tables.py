"""The tables that can be read from a model. They are built from its compact form on first use, where they fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.compact import Compact
from fastcasc.model.immutable import Immutable, read_only
from fastcasc.model.rows import Rows, require_instance_fits
from fastcasc.model.task import BY_STATE, Task


class ModelTables(Immutable):
    """The base of `CascadingMDP` that derives its sizes and tables from its `form` and `task`."""

    if TYPE_CHECKING:
        task: ClassVar[Task]
        form: ClassVar[Compact]
    else:

        @cached_property
        def attraction(self) -> Floats:
            checks.fits_in_memory("attraction, as a dense array,", 8 * self.form.n_pairs, BY_STATE)
            table = np.empty((self.n_states, self.n_items))
            for states in self.form.blocks():
                table[states] = self.form.attractions(states)[:, :-1]
            return checks.frozen(table)

        @cached_property
        def reward(self) -> Floats:
            return self.task.reward

        @cached_property
        def transition(self) -> Floats:
            remedy = f"Use sparse_transition and uniform. {BY_STATE}"
            checks.fits_in_memory("transition, as a dense array,", 8 * self.form.n_pairs * self.n_states, remedy)
            return self.rows.whole()

    def attraction_of(self, state: int) -> Floats:
        """Return one state's attractions (N,). This works even where the table (S, N) would not fit."""
        state = checks.whole("state", state, 0, self.n_states - 1)
        return checks.frozen(self.form.attractions(slice(state, state + 1))[0, :-1])

    @cached_property
    def rows(self) -> Rows:
        """A transition row for every pair.

        :meta private:
        """
        require_instance_fits(self.n_states, self.n_items, self.form.moves.lengths.mean(), BY_STATE)
        return read_only(self.form.rows(slice(0, self.n_states)))

    @property
    def sparse_transition(self) -> Any:
        """The transition rows without their `uniform` shares, as a new SciPy CSR array (S (N+1), S)."""
        return self.rows.sparse()

    @property
    def uniform(self) -> Floats:
        """The share of each transition row that is spread evenly over all states, as an array (S, N+1)."""
        return np.minimum(self.rows.unlisted.reshape(self.n_states, -1) * self.n_states, 1)

    @property
    def n_states(self) -> int:
        return self.task.n_states

    @property
    def n_items(self) -> int:
        return self.task.n_items
