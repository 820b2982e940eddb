"""`Lanes`: eight float64 values that compiled code handles as one.

Rows of some 25 items are too short for LLVM's loop vectoriser, whose checks and remainders cost more than it
gains. Lanes are LLVM vectors, which every CPU splits to its own width. Each lane is rounded as a scalar would
be, so the width never changes a result.

Each operation is defined twice: by NumPy, which runs under NUMBA_DISABLE_JIT=1, and by LLVM instructions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.definitions import define, field_of
from fastcasc.compiler.mode import backend

LANES = 8
Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)
_BIASED = 2.0**52 + 1023  # add a whole number, and the lowest bits are that number as a float64's exponent field


@inline
def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def lane_array(*shape: int, fill: float = 0.0) -> NDArray[np.float64]:
    """An array whose last axis is padded to whole lanes, each on a cache line of its own."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape)
    spare = np.full(size + LANES, fill, dtype=np.float64) if fill else np.zeros(size + LANES)
    offset = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[offset : offset + size].reshape(shape)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _splat(builder: Any, scalar: Any, kind: Any = _VECTOR) -> Any:
    vector = builder.insert_element(kind(None), scalar, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(None))


def _on_vectors(instruction: Callable[..., Any]) -> Callable[..., Any]:
    """Emit an instruction whose operands are each lanes or a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        operands = (
            x if kind == _lanes else _splat(builder, context.cast(builder, x, kind, types.float64)) for kind, x in pairs
        )
        return instruction(builder, *operands)

    return emit


def _operation(in_python: Callable[..., Any], instruction: Callable[..., Any], result: Any = _lanes) -> Any:
    define(in_python, lambda _, *kinds: result(*kinds), _on_vectors(instruction))
    return in_python


def _access(in_python: Callable[..., Any], instruction: Callable[..., Any], result: Any = _lanes) -> Any:
    """Define a function of (row, first, ...). The instruction gets the address of row.flat[first] in their place."""

    def signature_for(typing: Any, row: Any, first: Any, *rest: Any) -> Any:
        return result(row, types.intp, *rest) if (row.dtype, row.layout) == (types.float64, "C") else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, first, *rest = arguments
        data, size = (field_of(context, builder, signature.args[0], row, name) for name in ("data", "nitems"))
        backend.check_bounds(context, builder, first, size)  # rows are in whole lanes, so the first one is enough
        return instruction(builder, builder.gep(data, [first]), *rest)

    define(in_python, signature_for, emit)
    return in_python


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", (), kind), operands)

    return call


def _choose(symbol: str) -> Callable[..., Any]:
    """An instruction that picks, by comparing a with b in each lane, one of two further operands, or a or b."""
    return lambda builder, a, b, *options: builder.select(builder.fcmp_ordered(symbol, a, b), *(options or (a, b)))


def _mask(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered(symbol, a, b), ir.IntType(LANES)), ir.IntType(64)
    )


def _fold(in_python: Callable[[Any, Any], Any], instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """Define a function that folds the lanes into one number: half against half, in a fixed order."""

    def fold(values: Lanes) -> float:
        return values[0] if len(values) == 1 else fold(in_python(*np.split(values, 2)))

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            picks = (ir.VectorType(_INDEX, half)(list(range(at, at + half))) for at in (0, half))
            vector = instruction(builder, *(builder.shuffle_vector(vector, vector, pick) for pick in picks))
        return builder.extract_element(vector, _INDEX(0))

    return _operation(fold, emit, types.float64)


@np.vectorize
def _fused(a: float, b: float, c: float) -> float:
    if not (a and b and math.isfinite(a * b + c)):
        return a * b + c
    (a, a_over), (b, b_over), (c, c_over) = (float(x).as_integer_ratio() for x in (a, b, c))
    return (a * b * c_over + c * a_over * b_over) / (a_over * b_over * c_over)


def _exponent(builder: Any, values: Any) -> Any:
    field = builder.lshr(builder.bitcast(values, _BITS), _BITS(52))
    placed = builder.or_(field, builder.bitcast(_VECTOR(2.0**52), _BITS))
    return builder.fsub(builder.bitcast(placed, _VECTOR), _VECTOR(_BIASED))


def _power_of_two(builder: Any, powers: Any) -> Any:
    field = builder.bitcast(builder.fadd(powers, _VECTOR(_BIASED)), _BITS)
    return builder.bitcast(builder.shl(field, _BITS(52)), _VECTOR)


def _gather(builder: Any, start: Any, offsets: Any) -> Any:
    vector = _VECTOR(None)
    offsets = builder.fptosi(offsets, ir.VectorType(_INDEX, LANES))
    for lane in map(_INDEX, range(LANES)):
        offset = builder.zext(builder.extract_element(offsets, lane), ir.IntType(64))
        vector = builder.insert_element(vector, builder.load(builder.gep(start, [offset])), lane)
    return vector


_GOLDEN = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def uniform_lanes(key: int, index: int) -> Lanes:
    """Draws from [0, 1): SplitMix64's outputs for this key, from number 8 x index on. Any of them can be had again."""
    bits = np.array([(int(key) + (LANES * int(index) + lane) * _GOLDEN) % 2**64 for lane in range(LANES)], np.uint64)
    for shift, factor in _MIXERS:
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-53


def _uniform_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    key, index = arguments
    start = builder.add(key, builder.mul(index, index.type(LANES * _GOLDEN % 2**64)))
    bits = builder.add(_splat(builder, start, _BITS), _BITS([lane * _GOLDEN % 2**64 for lane in range(LANES)]))
    for shift, factor in _MIXERS:
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, _BITS(shift))), _BITS(factor))
    return builder.fmul(builder.sitofp(builder.lshr(bits, _BITS(11)), _VECTOR), _VECTOR(2.0**-53))


define(uniform_lanes, lambda *_: _lanes(types.int64, types.int64), _uniform_lanes)
load = _access(
    lambda row, first: row.ravel()[first : first + LANES].copy(),
    lambda builder, at: builder.load(builder.bitcast(at, _VECTOR.as_pointer()), align=8),
)
store = _access(
    lambda row, first, values: np.copyto(row.reshape(-1)[first : first + LANES], values),
    lambda builder, at, values: builder.store(values, builder.bitcast(at, _VECTOR.as_pointer()), align=8) and None,
    types.void,
)


# row[first + offsets], for whole offsets that are not negative
gather = _access(lambda row, first, offsets: row[first + offsets.astype(int)], _gather)
splat = _operation(lambda number: np.full(LANES, float(number)), lambda builder, vector: vector)
sqrt = _operation(lambda x: np.sqrt(x), _llvm("sqrt"))
floor = _operation(lambda x: np.floor(x), _llvm("floor"))
fma = _operation(lambda a, b, c: _fused(a, b, c), _llvm("fma"))  # a * b + c, rounded once on every CPU
fused = _operation(
    lambda a, b, c: _fused(a, b, c)[()],
    lambda builder, *x: builder.extract_element(_llvm("fma")(builder, *x), _INDEX(0)),
    types.float64,
)  # the same, for numbers
lane_numbers = _operation(lambda: np.arange(LANES, dtype=float), lambda _: _VECTOR(list(map(float, range(LANES)))))
exponent = _operation(lambda x: np.frexp(x)[1] - 1.0, _exponent)  # floor(log2(x)), for x > 0
power_of_two = _operation(lambda x: np.ldexp(1.0, x.astype(int)), _power_of_two)  # for whole x within 1022 of 0
minimum = _operation(lambda a, b: np.where(a < b, a, b), _choose("<"))
maximum = _operation(lambda a, b: np.where(a > b, a, b), _choose(">"))
where_equal = _operation(lambda a, b, then, otherwise: np.where(a == b, then, otherwise), _choose("=="))
where_above = _operation(lambda a, b, then, otherwise: np.where(a > b, then, otherwise), _choose(">"))
# These two return a bit for each lane, set where the comparison holds.
matches = _operation(lambda a, b: int(np.packbits(a == b, bitorder="little")[0]), _mask("=="), types.int64)
exceeds = _operation(lambda a, b: int(np.packbits(a > b, bitorder="little")[0]), _mask(">"), types.int64)
total = _fold(np.add, ir.IRBuilder.fadd)
largest = _fold(maximum, _choose(">"))


def lowest_bit(bits: int) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1


def count_bits(bits: int) -> int:
    return (int(bits) % 2**64).bit_count()


def differences(these: NDArray[np.integer], those: NDArray[np.integer], first: int) -> int:
    """Compare eight integers of each array from this flat index on, and return a bit for each that differs."""
    return exceeds(these.ravel()[first : first + LANES] != those.ravel()[first : first + LANES], 0)


def _differences(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    arrays = zip(signature.args[:2], arguments[:2], strict=True)
    starts = (builder.gep(field_of(context, builder, *array, "data"), arguments[2:]) for array in arrays)
    kind = ir.VectorType(ir.IntType(signature.args[0].dtype.bitwidth), LANES).as_pointer()
    these, those = (builder.load(builder.bitcast(start, kind), align=4) for start in starts)
    return builder.zext(builder.bitcast(builder.icmp_signed("!=", these, those), ir.IntType(LANES)), ir.IntType(64))


define(differences, lambda _, these, those, __: types.int64(these, those, types.intp), _differences)


def float_bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _define_on_number(function: Any, kind: Any, instruction: Callable[[Any, Any], Any]) -> None:
    define(function, lambda *_: types.int64(kind), lambda _, builder, __, given: instruction(builder, *given))


_define_on_number(float_bits, types.float64, lambda builder, number: builder.bitcast(number, ir.IntType(64)))
_define_on_number(lowest_bit, types.int64, lambda builder, bits: builder.cttz(bits, ir.IntType(1)(0)))
_define_on_number(count_bits, types.int64, lambda builder, bits: builder.ctpop(bits))

for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _symbol in getattr(operator, _name), getattr(operator, f"i{_name}"):
        type_callable(_symbol)(lambda _: lambda left, right: _lanes if _lanes in (left, right) else None)
        for _kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(_symbol, *_kinds)(_on_vectors(getattr(ir.IRBuilder, _instruction)))
