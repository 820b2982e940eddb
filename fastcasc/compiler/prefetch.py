"""Asking the processor for memory that will soon be read. It changes no result, and any index is harmless."""

from typing import Any

from llvmlite import ir
from numba import types

from fastcasc.compiler.decorators import define


def prefetch(array: Any, index: int) -> None:
    """Of `array.flat[index]`."""


def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address = builder.gep(builder.extract_value(arguments[0], 4), arguments[1:])
    pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.bitcast(address, pointer), word(0), word(3), word(1)])  # to read, keep, data


define(prefetch, lambda array, _: types.void(array, types.intp), _prefetch)
