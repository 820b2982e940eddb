"""Errors that carry the option that would mend them."""

from typing import Any, Final

ASK: Final = "?"  # stands for a value that only the user can know


class Refusal(ValueError):
    """An error whose `remedy` maps options to values to try. That of "columns" may map roles to such values."""

    def __init__(self, message: str, **remedy: Any) -> None:
        super().__init__(message)
        self.remedy = remedy


def remedy_of(error: BaseException | None) -> dict[str, Any]:
    return error.remedy if isinstance(error, Refusal) else {}


def reworded(error: ValueError, message: str) -> Refusal:
    """Return the error with a new message and the same remedy, as when the place of the fault becomes known."""
    return Refusal(message, **remedy_of(error))
