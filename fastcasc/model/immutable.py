"""What the model, the task, the click model and the counts have in common."""

from dataclasses import fields
from typing import Any

import numpy as np

from fastcasc.model import checks


class Immutable:
    """A frozen dataclass of arrays that compares by content and stays read-only when copied."""

    def _set(self, **values: Any) -> None:
        vars(self).update({name: read_only(value) for name, value in values.items()})

    def _content(self: Any) -> tuple[Any, ...]:
        """Return the values that equality compares and that a pickle passes to the constructor."""
        return tuple(getattr(self, field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._content()

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Immutable) and fields(self) == fields(other)  # type: ignore[arg-type]
        return is_alike and are_equal(self._content(), other._content())  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(np.shape(self._content()[0]))


def read_only(value: Any) -> Any:
    """Make an array, or each array in a named tuple, read-only. Other values are returned as they are."""
    if hasattr(value, "_make"):
        return value._make(map(read_only, value))
    return checks.frozen(value) if isinstance(value, np.ndarray) else value


def are_equal(ours: Any, theirs: Any) -> bool:
    """Compare two arrays, plain values, or tuples of them, by content."""
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        return len(ours) == len(theirs) and all(map(are_equal, ours, theirs))
    if isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray):
        return np.array_equal(ours, theirs)
    return bool(ours == theirs)
