"""Looking into a learner's memory, which is nested tuples, from Python and from compiled code."""

import operator
from collections.abc import Iterator
from typing import Any, TypeVar

from numba import types
from numba.extending import overload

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


def parts_like(value: Any, kind: type[Part]) -> tuple[Part, ...]:
    """The parts of this class in these nested tuples. Compiled code can ask for named tuples only."""
    return tuple(part for _, part in parts_of("", value) if isinstance(part, kind))


def _places(kind: Any, wanted: type, path: tuple[int, ...] = ()) -> Iterator[tuple[Any, tuple[int, ...]]]:
    if getattr(kind, "instance_class", None) is wanted:
        yield kind, path
    elif isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            yield from _places(part, wanted, (*path, index))


def _signature_for(value: Any, kind: Any) -> Any:
    return types.BaseTuple.from_types([part for part, _ in _places(value, kind.instance_class)])(value, kind)


def _parts_like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    places = _places(signature.args[0], signature.args[1].instance_class)
    parts = [builder.extract_value(arguments[0], list(path)) for _, path in places]
    return context.make_tuple(builder, signature.return_type, parts)


define(parts_like, _signature_for, _parts_like)


def read_by_name(kind: Any) -> Any:
    """Let `value["name"]` read a field of these named tuples, as it does one of NumPy's records."""

    @overload(operator.getitem, prefer_literal=True)
    def field(value, key):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  Numba compares the signatures
        if getattr(value, "instance_class", None) is kind and getattr(key, "literal_value", None) in kind._fields:
            index = kind._fields.index(key.literal_value)
            return lambda value, key: value[index]
        return None

    kind.__getitem__ = lambda self, key: getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)
    return kind
