"""The decorators that compile kernels. An entry is called from Python, and a piece from other compiled code.

Compiled code counts no references (so it cannot allocate), never tests for division by zero, and never uses
fastmath. A variable must keep one type, and an index that is not a constant must not be negative.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np

from fastcasc.compiler import freshness
from fastcasc.compiler.definitions import define, widened
from fastcasc.compiler.interrupts import deliver_signals
from fastcasc.compiler.mode import backend

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Kernels write this in place of `int`. Numba's `int` keeps a uint32 unsigned, and arithmetic on it can give a float.
int64 = cast(Callable[[Any], int], np.int64)


def inline(function: Kernel, merged: bool = True) -> Kernel:
    """A piece that is merged into whichever kernel calls it. Its whole-number arguments arrive as int64."""
    if numba.config.DISABLE_JIT:
        return _as_python(function)
    compiled: dict[Any, tuple[Any, Callable[..., Any]]] = {}  # a signature and its emitter, by the arguments' types

    def signature_for(typing: Any, *arguments: Any) -> Any:
        kinds = tuple(map(widened, arguments))
        if kinds not in compiled:
            deliver_signals()
            compiled[kinds] = backend.compile_piece(typing, function, kinds, merged)
            deliver_signals()
        return compiled[kinds][0]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return compiled[signature.args][1](context, builder, arguments)

    define(function, signature_for, emit)
    return function


def _as_python(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT=1. As in compiled code, whole numbers have 64 bits, and no arithmetic raises or warns."""

    @functools.wraps(function)
    @np.errstate(all="ignore")
    def call(*arguments: Any, **named: Any) -> Any:
        given = (np.int64(x) if isinstance(x, np.integer) or type(x) is int else x for x in arguments)
        return function(*given, **named)

    return call


def subroutine(function: Kernel) -> Kernel:
    """A piece that stays a call: it is large, rarely run, or called from many places."""
    return inline(function, merged=False)


def entry(function: Kernel, variant: str = "", hooks: Sequence[Any] = ()) -> Kernel:
    """A kernel that Python calls, perhaps around a learner's `hooks`. It releases the GIL and compiles on first use."""
    return function if numba.config.DISABLE_JIT else backend.compile_entry(function, variant, hooks)


def unchecked(kernel: Any, *example: Any) -> Any:
    """An entry that takes only arguments of the example's types. That spares Numba's dispatch, of up to 30 us."""
    if numba.config.DISABLE_JIT:
        return kernel
    signature = tuple(map(numba.typeof, example))
    if not hasattr(kernel, "renewed"):
        return kernel.compile(signature)
    seen = freshness.Watch.recompilations  # read first, as another thread may recompile meanwhile
    compiled = kernel.compile(signature)

    def follow_recompiles(*arguments: Any) -> Any:
        nonlocal compiled, seen
        if seen != (latest := freshness.Watch.recompilations):
            compiled = kernel.renewed().compile(signature)
            seen = latest
        return compiled(*arguments)

    return follow_recompiles
