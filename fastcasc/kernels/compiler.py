"""How kernels are compiled. This file and `lanes.py` are the only ones that reach into Numba.

Compiled code counts no references (so it cannot allocate), never tests for division by zero, and never uses
fastmath. Unlike in Python, an index that is not a constant must not be negative.
"""

import functools
import gc
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np

from fastcasc.kernels.cache import cached

OLDEST_NUMBA, NEWEST_NUMBA = (0, 61), (0, 68)  # as in pyproject.toml

try:
    if not OLDEST_NUMBA <= tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST_NUMBA:
        raise ImportError
    from numba import types
    from numba.core import ir
    from numba.core.cgutils import do_boundscheck, unpack_tuple
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags, compile_extra
    from numba.core.compiler_machinery import FunctionPass, register_pass
    from numba.core.lowering import Lower
    from numba.core.registry import cpu_target
    from numba.core.typed_passes import NativeLowering
    from numba.core.typing.templates import AbstractTemplate, infer_global
    from numba.extending import lower_builtin
    from numba.np.arrayobj import load_item, store_item
except ImportError:
    raise ImportError(
        "fastcasc works with Numba {}.{} to {}.{}".format(*OLDEST_NUMBA, *NEWEST_NUMBA)
        + f", and not with this one ({numba.__version__}). Installing fastcasc again brings one that fits"
    ) from None

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Passes for features that our kernels do not use.
_NEEDLESS = {"WithLifting", "InlineClosureLikes", "InlineInlinables", "InlineOverloads", "NopythonRewrites"}
_NEEDLESS |= {"MakeFunctionToJitFunction", "LiteralUnroll", "LiteralPropagationSubPipelinePass"}


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Our loops are short, or in lanes already. Unrolling them slows the code, and the compiler by half.
        self.function.attributes.add("optsize")

    def delvar(self, name: str) -> None:
        """With no references to release, Numba would only zero the variable."""

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(result, expression, array, index, signature)
        kind, item = self.typeof(array.name), signature.return_type
        address, shape, strides = self._address(array, index)
        if not shape:
            return self.context.cast(self.builder, load_item(self.context, self.builder, kind, address), item, result)
        # A view of the last axes. No kernel returns one to Python, so it needs no owner.
        view, size = self.context.get_constant_null(item), functools.reduce(self.builder.mul, shape)
        fields: list[Any] = [(2, size), (3, strides[-1]), (4, address)]
        fields += [([5 + part, axis], n) for part, all in enumerate((shape, strides)) for axis, n in enumerate(all)]
        for place, value in fields:
            view = self.builder.insert_value(view, value, place)
        return self.context.cast(self.builder, view, item, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if not self._is_element(array, index) or kind.ndim != getattr(self.typeof(index.name), "count", 1):
            return super().lower_setitem(array, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        return store_item(self.context, self.builder, kind, item, self._address(array, index)[0])

    def _is_element(self, array: Any, index: Any) -> bool:
        """Whether whole numbers index a C array, none of them a negative constant."""
        kind, parts = self.typeof(array.name), self.typeof(index.name)
        return (isinstance(kind, types.Array) and kind.layout == "C") and all(
            isinstance(part, types.Integer) and getattr(part, "literal_value", 0) >= 0
            for part in (parts if isinstance(parts, types.BaseTuple) else [parts])
        )

    def _address(self, array: Any, index: Any) -> tuple[Any, list[Any], list[Any]]:
        """Where the indices lead, and the shape and strides of the axes that they leave."""
        builder, parts, given = self.builder, self.typeof(index.name), self.loadvar(index.name)
        parts, given = (
            (parts, unpack_tuple(builder, given)) if isinstance(parts, types.BaseTuple) else ([parts], [given])
        )
        value, axes = self.loadvar(array.name), range(self.typeof(array.name).ndim)
        shape, offset = [builder.extract_value(value, [5, axis]) for axis in axes], None
        for axis, length in enumerate(shape):
            offset = offset and builder.mul(offset, length)
            if axis < len(given):
                at = self.context.cast(builder, given[axis], parts[axis], types.intp)
                if self.context.enable_boundscheck:
                    do_boundscheck(self.context, builder, at, length, axis)
                offset = builder.add(offset, at) if offset else at
        strides = [builder.extract_value(value, [6, axis]) for axis in axes[len(given) :]]
        return builder.gep(builder.extract_value(value, 4), [offset]), shape[len(given) :], strides


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "fastcasc_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return super().run_pass(state)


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


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(step, text) for step, text in manager.passes if step.__name__ not in _NEEDLESS]
        manager.passes = [(_Lowering if step is NativeLowering else step, text) for step, text in steps]
        manager.passes.insert(3, (_SwapBuiltins, "swap builtins"))
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        """The compiler makes millions of objects, and searching them for cycles takes a fifth of its time."""
        was_on = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_on:
                gc.enable()


class _Piece(JITCodeLibrary):
    """Code that is optimised and assembled only as part of the kernel that calls it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        callees = (x.with_callees() if isinstance(x, _Piece) else [x] for x in self._linking_libraries)
        return list(dict.fromkeys([self, *(library for listed in callees for library in listed)]))


def define(function: Any, signature_for: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Let compiled code call a Python function: `emit` writes the LLVM instructions that stand for it."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, named: Any) -> Any:
            return signature_for(*arguments, **named)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _extreme(beats: Any) -> Any:
    """min or max of two numbers. Numba would compile a function for each pair of types."""

    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return builder.select(
            context.get_function(beats, types.boolean(*signature.args))(builder, pair[::-1]), *pair[::-1]
        )

    def signature_for(*pair: Any) -> Any:
        kind = types.float64 if types.float64 in pair else types.int64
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
            flags, target = Flags(), cpu_target.target_context
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.forceinline, flags.error_model, flags.nrt = (
                merged,
                "numpy",
                True,
            )  # without nrt, typing refuses to return a view
            library = _Piece(target.codegen(), function.__name__)
            contexts = cpu_target.typing_context, target
            compiled[kinds] = compile_extra(*contexts, function, kinds, None, flags, {}, library, _Pipeline)
        return compiled[kinds].signature.replace(pysig=parameters)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        piece = compiled[signature.args]
        context.add_linking_libs(piece.library.with_callees())
        return context.call_internal(builder, piece.fndesc, signature, arguments)

    define(function, signature_for, emit)
    return function


def _as_python(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT=1. As in compiled code, whole numbers have 64 bits, and no arithmetic raises or warns."""

    @functools.wraps(function)
    @np.errstate(all="ignore")
    def call(*arguments: Any, **named: Any) -> Any:
        return function(
            *(np.int64(x) if isinstance(x, np.integer) or type(x) is int else x for x in arguments), **named
        )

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
    return kernel if numba.config.DISABLE_JIT else kernel.compile(tuple(map(numba.typeof, example)))
