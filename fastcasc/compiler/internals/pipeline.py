"""Compiling kernels by Numba's pipeline, with our own lowering and cache. `plain.py` has the same public functions."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
from numba.core.cgutils import do_boundscheck
from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags, compile_extra
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target

from fastcasc.compiler.internals.cache import KernelCache
from fastcasc.compiler.internals.dependencies import extensions
from fastcasc.compiler.internals.lowering import KernelLowering, PieceLibrary, passing_whole
from fastcasc.compiler.interrupts import call_with_deferred_signals
from fastcasc.compiler.target import SOURCE_DIGEST

__all__ = ["check_bounds", "compile_entry", "compile_piece", "extensions"]

# Numba's passes for features that our kernels do not use.
_NEEDLESS = re.compile("WithLifting|Inline|Rewrite[SD]|NopythonRewrites|MakeFunction|Literal|SSA|StripPhis")


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(step, text) for step, text in manager.passes if not _NEEDLESS.search(step.__name__)]
        manager.passes = [(KernelLowering if step.__name__ == "NativeLowering" else step, text) for step, text in steps]
        manager.finalize()
        return [manager]


def compile_piece(typing: Any, function: Any, kinds: Any, merged: bool) -> tuple[Any, Callable[..., Any]]:
    """Returns its signature for arguments of these types, and a function that emits a call of it."""
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline = merged
    flags.error_model = "numpy"
    flags.nrt = True  # typing would refuse to return a view without reference counts; lowering turns them off
    library = PieceLibrary(cpu_target.target_context.codegen(), function.__name__)
    piece = compile_extra(typing, cpu_target.target_context, function, kinds, None, flags, {}, library, _Pipeline)

    def emit(context: Any, builder: Any, arguments: Any) -> Any:
        context.add_linking_libs(library.with_callees())
        result = passing_whole(context).call_internal(builder, piece.fndesc, piece.signature, arguments)
        # A user's function counts references, and must take one on what it gets.
        return impl_ret_borrowed(context, builder, piece.signature.return_type, result)

    return piece.signature, emit


def check_bounds(context: Any, builder: Any, index: Any, length: Any) -> None:
    if context.enable_boundscheck:
        do_boundscheck(context, builder, index, length)


def compile_entry(function: Any, variant: str, hooks: Sequence[Any]) -> Any:
    """It is kept on disk, unless an edit to what a user's `hooks` depend on could go unnoticed."""
    function.__qualname__ = f"{function.__name__}_{variant}_{SOURCE_DIGEST}"
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    kernel = numba.njit(nogil=True, **options)(function)
    kernel._cache = KernelCache(function, hooks)
    kernel.compile = partial(call_with_deferred_signals, kernel.compile)
    return kernel
