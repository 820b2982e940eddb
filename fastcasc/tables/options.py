"""The options of all readers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fastcasc.model import checks


@dataclass
class Options:
    """How to read a source; None means inferred. The docstrings of `fastcasc.instances.from_*` explain each."""

    columns: Any = None
    scale: Any = None  # once checked: the lowest and the highest rating
    separator: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    skip_unrated: bool = False
    unrated: Any = None  # once checked: a list
    list_separator: str | None = None
    padding: Any = None  # once checked: text
    skip_incomplete: bool = False
    ties: str = "file"

    def __post_init__(self) -> None:
        if _is_list(self.scale):
            if len(self.scale) != 2:
                raise ValueError(f"scale must be the highest rating, or the lowest and the highest, not {self.scale!r}")
            low = checks.real("scale[0]", self.scale[0], -float("inf"))
            self.scale = low, checks.real("scale[1]", self.scale[1], low, strict=True)
        elif self.scale is not None:
            self.scale = 0.0, checks.real("scale", self.scale, strict=True)
        if self.unrated is not None:
            marks = self.unrated if _is_list(self.unrated) else [self.unrated]
            self.unrated = [checks.real("unrated", mark, -float("inf")) for mark in marks]
        checks.one_of("skip_unrated", self.skip_unrated, (False, True))
        checks.one_of("skip_incomplete", self.skip_incomplete, (False, True))
        if self.padding is not None and not isinstance(self.padding, str):
            self.padding = str(checks.whole("padding", self.padding, -(2**63), 2**64))
        for name in ("separator", "encoding", "time_format", "list_separator"):
            option = getattr(self, name)
            if option is not None and (not isinstance(option, str) or not option or set(option) & set('"\r\n\0')):
                raise ValueError(f"{name} must be text without quotes or line breaks, not {option!r}")


def _is_list(option: Any) -> bool:
    return (isinstance(option, Sequence) and not isinstance(option, str)) or getattr(option, "ndim", 0) == 1
