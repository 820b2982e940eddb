"""Looking into a learner's memory, which is nested tuples, from Python and from compiled code."""

import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from numba import types
from numba.extending import overload

from fastcasc.compiler.definitions import DEFINITIONS, define, new_tuple, widened

Part = TypeVar("Part")


def named_parts(name: str, value: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Yield each field of a tuple with its dotted name."""
    return zip((f"{name}.{field}" for field in getattr(value, "_fields", range(len(value)))), value, strict=True)


def tuple_like(value: tuple[Any, ...], parts: Iterable[Any]) -> Any:
    return getattr(value, "_make", tuple)(parts)


def parts_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A value and all that it holds in nested tuples, by their dotted names."""
    yield name, value
    if isinstance(value, tuple):
        for part in named_parts(name, value):
            yield from parts_of(*part)


def replaced(value: Any, old: Any, new: Any) -> Any:
    """Put `new` wherever these nested tuples hold the object `old`. Tuples without it stay the same objects."""
    if value is old or not isinstance(value, tuple):
        return new if value is old else value
    parts = [replaced(part, old, new) for part in value]
    return value if all(map(operator.is_, parts, value)) else tuple_like(value, parts)


def parts_like(value: Any, kind: type[Part]) -> tuple[Part, ...]:
    """The parts of this class in these nested tuples. Compiled code can ask for named tuples only."""
    return tuple(part for _, part in parts_of("", value) if isinstance(part, kind))


def _places(kind: Any, wanted: type, path: tuple[int, ...] = ()) -> Iterator[tuple[Any, tuple[int, ...]]]:
    if getattr(kind, "instance_class", None) is wanted:
        yield kind, path
    elif isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            yield from _places(part, wanted, (*path, index))


def _signature_for(typing: Any, value: Any, kind: Any) -> Any:
    return types.BaseTuple.from_types([part for part, _ in _places(value, kind.instance_class)])(value, kind)


def _parts_like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    places = _places(signature.args[0], signature.args[1].instance_class)
    parts = [builder.extract_value(arguments[0], list(path)) for _, path in places]
    return new_tuple(context, builder, signature.return_type, parts)


define(parts_like, _signature_for, _parts_like)


def on_each(kind: type, piece: Any) -> Any:
    """A function that calls the piece on each part of this class in its first argument, and says if all gave True.

    The calls are written out: a compiled loop over tuples would copy them first.
    """

    @functools.wraps(piece, assigned=())  # Numba reads the parameters
    def on_all(value: Any, *rest: Any) -> bool:
        parts: tuple[Any, ...] = parts_like(value, kind)
        answers = [piece(part, *rest) for part in parts]  # a list, so that none is skipped
        return all(answers)

    def signature_for(typing: Any, value: Any, *rest: Any) -> Any:
        for part, _ in _places(value, kind):
            DEFINITIONS[piece].signature_for(typing, part, *rest)  # this compiles it
        return types.boolean(value, *map(widened, rest))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.get_constant(types.boolean, True)
        for part, path in _places(signature.args[0], kind):
            given = builder.extract_value(arguments[0], list(path)), *arguments[1:]
            answer = DEFINITIONS[piece].emit(context, builder, types.boolean(part, *signature.args[1:]), given)
            result = builder.and_(result, answer)
        return result

    define(on_all, signature_for, emit)
    return on_all


def by_class(kind: type, special: Any, usual: Any) -> Any:
    """A piece that calls `special` if its first argument is a `kind`, and else `usual`. The compiler chooses."""

    @functools.wraps(usual)
    def either(value: Any, *rest: Any, **named: Any) -> Any:
        return (special if isinstance(value, kind) else usual)(value, *rest, **named)

    def definition_for(first: Any) -> Any:
        return DEFINITIONS[special if getattr(first, "instance_class", None) is kind else usual]

    def signature_for(typing: Any, *arguments: Any) -> Any:
        return definition_for(arguments[0]).signature_for(typing, *arguments)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return definition_for(signature.args[0]).emit(context, builder, signature, arguments)

    define(either, signature_for, emit)
    return either


_READ_BY_NAME: set[type] = set()


def read_by_name(kind: Any) -> Any:
    """Let `value["name"]` read a field of these named tuples, as it does one of NumPy's records."""
    _READ_BY_NAME.add(kind)
    kind.__getitem__ = lambda self, key: getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)
    return kind


@overload(operator.getitem, prefer_literal=True)
def _field(value, key):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  Numba compares the signatures
    if getattr(value, "instance_class", None) in _READ_BY_NAME and getattr(key, "literal_value", None) in value.fields:
        index = value.fields.index(key.literal_value)
        return lambda value, key: value[index]
    return None
