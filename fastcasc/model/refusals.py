"""Errors that carry the option that would mend them."""

from typing import Any, Final

ASK: Final = "?"  # stands for a value that only the user can know


class Refusal(ValueError):
    """`remedy` has, by option, the value to try. Under "columns" that may be a mapping from roles to such values."""

    def __init__(self, message: str, **remedy: Any) -> None:
        super().__init__(message)
        self.remedy = remedy


def remedy_of(error: BaseException | None) -> dict[str, Any]:
    return error.remedy if isinstance(error, Refusal) else {}


def reworded(error: ValueError, message: str) -> Refusal:
    """The same fault in other words, as when its place becomes known."""
    return Refusal(message, **remedy_of(error))
