"""What the model, the task and the counts have in common."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from fastcasc.model import checks
from fastcasc.model.rows import Rows


class Immutable:
    """A frozen dataclass of arrays that compares by content and stays read-only when copied."""

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, Rows):
                value = value.frozen()
            vars(self)[name] = checks.frozen(value) if isinstance(value, np.ndarray) else value

    def _arguments(self: Any) -> tuple[Any, ...]:
        """The constructor's, with `rows` in place of a dense table."""
        return tuple(getattr(self, "rows" if "transition" in field.name else field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Immutable) or self.__reduce__()[0] is not other.__reduce__()[0]:
            return False
        ours, theirs = (_flat(value._arguments()) for value in (self, other))
        return all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self._arguments()[0].shape)


def _flat(arguments: Iterable[Any]) -> list[Any]:
    return [part for argument in arguments for part in (argument if isinstance(argument, Rows) else [argument])]
