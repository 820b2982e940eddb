"""Memory operations that Numba lacks: moving rows with one memmove, prefetching a row, and a free flat view."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from fastcasc.compiler.definitions import define, field_of

_BYTES = ir.IntType(8).as_pointer()
_WORD = ir.IntType(32)
_FLAT_FIELDS = "data", "nitems", "itemsize"


def move_rows(table: np.ndarray, target: int, source: int, count: int) -> None:
    """Copy `count` rows that begin at `source` to begin at `target`. The two ranges may overlap."""
    table[target : target + count] = table[source : source + count]


def prefetch(table: np.ndarray, row: int) -> None:
    """Start to bring a row into the processor's cache. It changes nothing."""


def flat(table: np.ndarray) -> np.ndarray:
    """A table's numbers as one row. Indexing that by a constant width is faster than reading the table's own."""
    return table.reshape(-1)


def _flat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    model = context.data_model_manager[signature.return_type]
    row = context.get_constant_null(signature.return_type)
    fields = {name: field_of(context, builder, signature.args[0], arguments[0], name) for name in _FLAT_FIELDS}
    fields["shape"] = builder.insert_value(model.get(builder, row, "shape"), fields["nitems"], 0)
    fields["strides"] = builder.insert_value(model.get(builder, row, "strides"), fields["itemsize"], 0)
    for name, value in fields.items():
        row = model.set(builder, row, value, name)
    return row


def _row(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> tuple[Any, Any]:
    """Emit code for a row's address and its size in bytes."""
    data, shape = (field_of(context, builder, kind, table, name) for name in ("data", "shape"))
    size = builder.mul(builder.extract_value(shape, 1), row.type(kind.dtype.bitwidth // 8))
    return builder.gep(builder.bitcast(data, _BYTES), [builder.mul(row, size)]), size


def _move_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    table, *rows, count = arguments
    (target, size), (source, _) = (_row(context, builder, signature.args[0], table, row) for row in rows)
    move = builder.module.declare_intrinsic("llvm.memmove", [_BYTES, _BYTES, size.type])
    builder.call(move, [target, source, builder.mul(count, size), ir.IntType(1)(0)])


def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_BYTES, _WORD, _WORD, _WORD])
    fetch = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
    builder.call(fetch, [_row(context, builder, signature.args[0], *arguments)[0], _WORD(0), _WORD(3), _WORD(1)])


define(flat, lambda _, table: table.copy(ndim=1)(table), _flat)
define(move_rows, lambda _, table, *__: types.void(table, types.intp, types.intp, types.intp), _move_rows)
define(prefetch, lambda _, table, __: types.void(table, types.intp), _prefetch)
