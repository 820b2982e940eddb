"""The decorators that compile kernels.

Compiled code counts no references (so it cannot allocate), never tests for division by zero, and never uses
fastmath. Unlike in Python, a variable keeps one type, and an index that is not a constant must not be negative.
"""

import copy
import functools
import inspect
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags, compile_extra
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from fastcasc.compiler.cache import cached
from fastcasc.compiler.freshness import Watch
from fastcasc.compiler.lowering import KernelLowering, PieceLibrary, passing_whole

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Numba's passes for features that our kernels do not use.
_NEEDLESS = re.compile("WithLifting|Inline|Rewrite[SD]|NopythonRewrites|MakeFunction|Literal|SSA|StripPhis")


@register_pass(mutates_CFG=False, analysis_only=False)
class _SwapBuiltins(FunctionPass):
    _name = "fastcasc_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(statement.value, ir.Global) and statement.value.name in _BUILTINS:
                    statement.value.value = _BUILTINS[statement.value.name]
        return True


@functools.cache
def _typing_context() -> Any:
    """Numba's, but remembering its answers: it tries dozens of candidates for each `a + b`, again and again."""
    context = copy.copy(cpu_target.typing_context)
    resolve = context.resolve_function_type
    known: dict[Any, Any] = {}

    def remembered(function: Any, arguments: Any, named: Any) -> Any:
        if any(isinstance(argument, slice) for argument in arguments):  # a constant one, which has no hash
            return resolve(function, arguments, named)
        key = function, *arguments, *dict(named).items()
        known[key] = known.get(key) or resolve(function, arguments, named)
        return known[key]

    context.resolve_function_type = remembered
    return context


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(step, text) for step, text in manager.passes if not _NEEDLESS.search(step.__name__)]
        manager.passes = [(KernelLowering if step.__name__ == "NativeLowering" else step, text) for step, text in steps]
        manager.passes.insert(3, (_SwapBuiltins, "swap builtins"))
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _typing_context()
        return super().compile_extra(function)


def define(function: Any, signature_for: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Let compiled code call a Python function: `emit` writes the LLVM instructions that stand for it."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, named: Any) -> Any:
            return signature_for(*arguments, **named)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _extreme(beats: Any) -> Any:
    """min or max of two numbers. Whatever their types, it is an int64 or a float64, as `int` and `float` are here."""

    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        is_second = context.get_function(beats, types.boolean(*signature.args))(builder, pair[::-1])
        return builder.select(is_second, *pair[::-1])

    def signature_for(*pair: Any) -> Any:
        kind = types.float64 if any(isinstance(kind, types.Float) for kind in pair) else types.int64
        return kind(kind, kind)

    define(function := lambda a, b: b if beats(b, a) else a, signature_for, emit)
    return function


_BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt), "int": np.int64, "float": np.float64}


def inline(function: Kernel, merged: bool = True) -> Kernel:
    """A piece of compiled code, merged into whichever kernel calls it."""
    if numba.config.DISABLE_JIT:
        return _as_python(function)
    compiled: dict[Any, Any] = {}

    def signature_for(*arguments: Any, **named: Any) -> Any:
        parameters = inspect.signature(function)
        given = parameters.bind(*arguments, **named).args
        kinds = tuple(types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in given)
        if kinds not in compiled:
            flags = Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.forceinline = merged
            flags.error_model = "numpy"
            flags.nrt = True  # for typing, which would refuse to return a view; lowering turns it off
            library = PieceLibrary(cpu_target.target_context.codegen(), function.__name__)
            contexts = cpu_target.typing_context, cpu_target.target_context
            compiled[kinds] = compile_extra(*contexts, function, kinds, None, flags, {}, library, _Pipeline)
        return compiled[kinds].signature.replace(pysig=parameters)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        piece = compiled[signature.args]
        context.add_linking_libs(piece.library.with_callees())
        result = passing_whole(context).call_internal(builder, piece.fndesc, signature, arguments)
        return impl_ret_borrowed(context, builder, signature.return_type, result)  # for a caller that counts references

    define(function, signature_for, emit)
    return function


def _as_python(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT=1. As in compiled code, whole numbers have 64 bits, and no arithmetic raises or warns."""

    @functools.wraps(function)
    @np.errstate(all="ignore")
    def call(*arguments: Any, **named: Any) -> Any:
        widened = (np.int64(x) if isinstance(x, np.integer) or type(x) is int else x for x in arguments)
        return function(*widened, **named)

    return call


def subroutine(function: Kernel) -> Kernel:
    """A piece that stays a call: it is large, rarely run, or called from many places."""
    return inline(function, merged=False)


def entry(function: Kernel, variant: str = "", hooks: Sequence[Any] = ()) -> Kernel:
    """A kernel that Python calls, perhaps around a learner's `hooks`. It releases the GIL and compiles on first use."""
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    return cached(numba.njit(nogil=True, **options), function, variant, hooks)


def unchecked(kernel: Any, *example: Any) -> Any:
    """An entry, for arguments of the example's very types. That spares Numba's dispatch, which can take 30 us."""
    if numba.config.DISABLE_JIT:
        return kernel
    signature = tuple(map(numba.typeof, example))
    if not hasattr(kernel, "renewed"):
        return kernel.compile(signature)
    compiled = kernel.compile(signature)
    seen = Watch.recompilations

    def follow_recompiles(*arguments: Any) -> Any:
        nonlocal compiled, seen
        if seen != Watch.recompilations:
            compiled = kernel.renewed().compile(signature)
            seen = Watch.recompilations
        return compiled(*arguments)

    return follow_recompiles
