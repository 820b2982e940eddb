"""Named tuples that have gained fields since a release, for a user's compiled function that unpacks the old ones."""

import collections
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba import types

from fastcasc.compiler.definitions import define, new_tuple
from fastcasc.compiler.tuples import read_by_name

Kind = TypeVar("Kind", bound=type)
_OLDER: dict[type, list[Any]] = {}  # for each class, those with only its first fields


def released_with(*lengths: int) -> Callable[[Kind], Kind]:
    """Mark a named tuple that earlier releases had with only so many fields."""

    def mark(kind: Any) -> Any:
        for length in lengths:
            name = f"{kind.__name__}{length}"
            shorter = read_by_name(collections.namedtuple(name, kind._fields[:length]))
            globals()[name] = shorter  # the cache finds it by this name
            _OLDER.setdefault(kind, []).append(shorter)
        return kind

    return mark


def as_taken(hook: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """These arguments, with marked tuples cut to an older length if the hook compiles only then."""
    return arguments


def _forms(kind: Any) -> list[Any]:
    older = _OLDER.get(getattr(kind, "instance_class", tuple), [])
    return [kind, *(types.BaseTuple.from_types(kind.types[: len(shorter._fields)], shorter) for shorter in older)]


def _signature_for(typing: Any, hook: Any, arguments: Any) -> Any:
    for kinds in itertools.product(*map(_forms, arguments)):
        with suppress(numba.TypingError):
            if typing.resolve_function_type(hook, kinds, {}):
                return types.BaseTuple.from_types(kinds)(hook, arguments)
    return arguments(hook, arguments)  # the call then fails, with the error for today's fields


def _emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    arguments = []
    for place, (kind, wanted) in enumerate(zip(signature.args[1], signature.return_type, strict=True)):
        value = builder.extract_value(given[1], place)
        if wanted != kind:
            value = context.make_tuple(builder, wanted, [builder.extract_value(value, at) for at in range(len(wanted))])
        arguments.append(value)
    return new_tuple(context, builder, signature.return_type, arguments)


define(as_taken, _signature_for, _emit)
