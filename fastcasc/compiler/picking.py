"""Loading lanes from eight scattered rows of a table, whose row numbers are `rows[first : first + 8]`."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types

from fastcasc.compiler.definitions import define, field_of
from fastcasc.compiler.lanes import _INDEX, _VECTOR, LANES, Lanes, _lanes, _splat, matches
from fastcasc.compiler.mode import backend
from fastcasc.model.checks import Floats, Indices

_FOUR = ir.VectorType(ir.DoubleType(), 4)
_four_lanes = types.UniTuple(_lanes, 4)


def pick(table: Floats, rows: Indices, first: int, column: int) -> Lanes:
    """Load one column of the eight rows. A table with one axis has only column 0."""
    return table.reshape(len(table), -1)[rows[first : first + LANES], column]


def pick_four(table: Floats, rows: Indices, first: int, column: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Load four columns from this one on, in under half the time of four calls of `pick`."""
    return tuple(table[rows[first : first + LANES], column : column + 4].T)


def places_of(rows: Indices, first: int, number: int) -> int:
    """Return a bit for each of the eight row numbers that equals `number`."""
    return matches(rows[first : first + LANES], number)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
    table, rows, first, column = arguments
    data, shape = (field_of(context, builder, signature.args[0], table, name) for name in ("data", "shape"))
    height = builder.extract_value(shape, 0)
    width = builder.extract_value(shape, 1) if signature.args[0].ndim == 2 else first.type(1)
    start = builder.gep(data, [column])
    numbers = builder.gep(field_of(context, builder, signature.args[1], rows, "data"), [first])
    for lane in map(_INDEX, range(LANES)):
        row = builder.zext(builder.load(builder.gep(numbers, [lane])), first.type)
        backend.check_bounds(context, builder, row, height)
        yield builder.gep(start, [builder.mul(row, width)])


def _pick(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = _VECTOR(None)
    for lane, address in enumerate(_addresses(context, builder, signature, arguments)):
        vector = builder.insert_element(vector, builder.load(address), _INDEX(lane))
    return vector


def _pick_four(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def shuffled(left: Any, right: Any, lanes: Any) -> Any:
        return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(lanes))(list(lanes)))

    def transposed(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
        pairs = [(shuffled(a, b, lanes), shuffled(c, d, lanes)) for lanes in ([0, 4, 2, 6], [1, 5, 3, 7])]
        return [shuffled(*pair, lanes) for lanes in ([0, 1, 4, 5], [2, 3, 6, 7]) for pair in pairs]

    addresses = _addresses(context, builder, signature, arguments)
    rows = [builder.load(builder.bitcast(address, _FOUR.as_pointer()), align=8) for address in addresses]
    halves = zip(transposed(*rows[:4]), transposed(*rows[4:]), strict=True)
    return context.make_tuple(builder, signature.return_type, [shuffled(*half, range(LANES)) for half in halves])


def _places_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows, first, number = arguments
    kind = ir.VectorType(_INDEX, LANES)
    start = builder.gep(field_of(context, builder, signature.args[0], rows, "data"), [first])
    numbers = builder.load(builder.bitcast(start, kind.as_pointer()), align=4)
    is_equal = builder.icmp_unsigned("==", numbers, _splat(builder, builder.trunc(number, _INDEX), kind))
    return builder.zext(builder.bitcast(is_equal, ir.IntType(LANES)), ir.IntType(64))


define(pick, lambda _, table, rows, *__: _lanes(table, rows, types.intp, types.intp), _pick)
define(pick_four, lambda _, table, rows, *__: _four_lanes(table, rows, types.intp, types.intp), _pick_four)
define(places_of, lambda _, rows, *__: types.int64(rows, types.intp, types.int64), _places_of)
