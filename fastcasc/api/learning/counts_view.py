"""A planning learner's running counts, as the `Counts` that Python reads."""

from functools import cached_property
from typing import Any

from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.successors import counted_rows
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.rows import Rows


class CountsView(Counts):
    """A run's counts, each copied when it is first read. A plan that reads none then costs nothing for them."""

    def __init__(self, seen: RunningCounts) -> None:
        vars(self)["_seen"] = seen

    @cached_property
    def examined(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].examined[:, :-1].copy())

    @cached_property
    def clicks(self) -> Ints:
        return checks.frozen(vars(self)["_seen"].clicks.copy())

    @cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        return counted_rows(vars(self)["_seen"].successors, self.clicks.shape[1]).frozen()

    @cached_property
    def transitions(self) -> Ints:
        dense = getattr(vars(self)["_seen"], "transitions", None)
        return super().transitions if dense is None else checks.frozen(dense.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, self._arguments()

    def detach(self) -> None:
        """Copy the rest, before the run goes on."""
        self._arguments()
        vars(self)["_seen"] = None
