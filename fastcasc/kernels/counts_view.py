"""A planning learner's running counts, as the `Counts` that Python reads."""

from functools import cached_property

from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.successors import counted_rows
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts, listed, moves_in


class CountsView(Counts):
    """A run's counts, each copied when it is first read. A plan that reads none then costs nothing for them."""

    def __init__(self, seen: RunningCounts) -> None:
        n_states, width = seen.examined.shape
        vars(self).update(_seen=seen, shape=(n_states, width - 1))

    @cached_property
    def examined(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].examined[:, :-1].copy())

    @cached_property
    def clicks(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].clicks.copy())

    @cached_property
    def examinations(self) -> Ints:  # type: ignore[override]
        return checks.frozen(listed(self.examined))

    @cached_property
    def moves(self) -> Ints:  # type: ignore[override]
        return checks.frozen(moves_in(counted_rows(vars(self)["_seen"].successors, self.shape[1] + 1)))

    @cached_property
    def transitions(self) -> Ints:
        dense = getattr(vars(self)["_seen"], "transitions", None)
        return super().transitions if dense is None else checks.frozen(dense.copy())

    def detach(self) -> None:
        """Copy the counts that were not read yet, so that the view stays as it is when the run goes on."""
        self._content()
        _ = self.clicks
        vars(self)["_seen"] = None
