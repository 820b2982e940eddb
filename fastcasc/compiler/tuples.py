"""Looking into a learner's memory, which is nested tuples, from Python and from compiled code."""

import functools
from collections.abc import Iterator
from typing import Any, TypeVar

from numba import types

from fastcasc.compiler.decorators import define

Part = TypeVar("Part")


def parts_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A value and all that it holds in nested tuples, by their dotted names."""
    yield name, value
    if isinstance(value, tuple):
        for field, part in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from parts_of(f"{name}.{field}", part)


def replaced(value: Any, old: Any, new: Any) -> Any:
    """These nested tuples, with `new` wherever they hold that very `old`."""
    if value is old or not isinstance(value, tuple):
        return new if value is old else value
    return getattr(value, "_make", tuple)(replaced(part, old, new) for part in value)


def part_like(value: Any, otherwise: Part) -> Part:
    """The last part of these nested tuples that has the type of `otherwise`, if there is one."""
    if isinstance(value, type(otherwise)) or not isinstance(value, tuple):
        return value if isinstance(value, type(otherwise)) else otherwise
    return functools.reduce(lambda found, part: part_like(part, found), value, otherwise)


def _part_like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def search(kind: Any, value: Any, found: Any) -> Any:
        for index, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            found = search(part, builder.extract_value(value, index), found)
        return value if kind == signature.return_type else found

    return search(signature.args[0], *arguments)


define(part_like, lambda value, otherwise: otherwise(value, otherwise), _part_like)
