"""From typed kernels to machine code, by a shorter way than Numba's usual one.

That way optimises and assembles every small function by itself, and again inside each caller. Here only entries are.
Indexing skips the test for a negative index. docs/architecture.md has what each of these changes gains.
"""

import copy
import functools
import secrets
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core.callconv import CPUCallConv
from numba.core.cgutils import do_boundscheck, unpack_tuple
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.cpu import CPUContext
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.np.arrayobj import load_item, store_item

from fastcasc.compiler.internals.cache import links_by_name


class _EntryLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Our loops are short, or use vectors already. To unroll or vectorise them slows the code and the compiler."""
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        for name in ("loop_unrolling", "loop_interleaving", "loop_vectorization", "slp_vectorization"):
            setattr(options, name, False)
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)
        self._hide_callees()

    def _hide_callees(self) -> None:
        """The linker takes the first function of each name, and Numba's names are unique only within a process.

        So a user's function inside a cached kernel must neither stand in for another, nor be replaced by one.
        """
        if not links_by_name(self):
            for function in self._final_module.functions:
                if function.linkage == llvm.Linkage.linkonce_odr:
                    function.linkage = llvm.Linkage.internal


class PieceLibrary(_EntryLibrary):
    """Code that is optimised and assembled only as part of the kernel that calls it."""

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        callees = (x.with_callees() if isinstance(x, PieceLibrary) else [x] for x in self._linking_libraries)
        return list(dict.fromkeys([self, *(library for listed in callees for library in listed)]))


class _WholeArguments:
    """Numba would pass each field of each array of a tuple as an argument of its own: hundreds for one call."""

    def __init__(self, context: Any, kinds: Any) -> None:
        self.argument_types = [context.get_value_type(kind) for kind in kinds]

    def as_arguments(self, builder: Any, values: Any) -> Any:
        return values

    from_arguments = as_arguments

    def assign_names(self, arguments: Any, names: Any) -> None:
        pass


class _PieceContext(CPUContext):
    @property
    def call_conv(self) -> Any:
        return CPUCallConv(self)

    def get_arg_packer(self, kinds: Any) -> Any:
        return _WholeArguments(self, kinds)


def passing_whole(context: Any) -> Any:
    other = copy.copy(context)
    other.__class__ = _PieceContext
    return other


class KernelLower(Lower):
    context: Any

    @property
    def call_conv(self) -> Any:
        return self._caller.call_conv

    def setup_function(self, description: Any) -> None:
        context = self.context
        self.context = self._caller = passing_whole(context) if isinstance(self.library, PieceLibrary) else context
        super().setup_function(description)
        self.context = context

    def delvar(self, name: str) -> None:
        """With no references to release, Numba would only zero the variable."""

    def _cast(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(result, expression, array, index, signature)
        kind = self.typeof(array.name)
        item = signature.return_type
        address, shape, strides = self._address(array, index)
        if not shape:
            return self.context.cast(self.builder, load_item(self.context, self.builder, kind, address), item, result)
        # A view of the last axes. No kernel returns one to Python, so it needs no owner.
        view = self.context.get_constant_null(item)
        size = functools.reduce(self.builder.mul, shape)
        # Fields 2 to 6 of an array are its size, its item size, its data, its shape and its strides.
        fields: list[Any] = [(2, size), (3, strides[-1]), (4, address)]
        fields += [([5, axis], length) for axis, length in enumerate(shape)]
        fields += [([6, axis], stride) for axis, stride in enumerate(strides)]
        for place, value in fields:
            view = self.builder.insert_value(view, value, place)
        return self.context.cast(self.builder, view, item, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if not self._is_element(array, index) or kind.ndim != getattr(self.typeof(index.name), "count", 1):
            return super().lower_setitem(array, index, value, signature)
        item = self._cast(value, kind.dtype)
        return store_item(self.context, self.builder, kind, item, self._address(array, index)[0])

    def _is_element(self, array: Any, index: Any) -> bool:
        """Whether whole numbers index a C array, none of them a negative constant."""
        kind = self.typeof(array.name)
        parts = self.typeof(index.name)
        return (isinstance(kind, types.Array) and kind.layout == "C") and all(
            isinstance(part, types.Integer) and getattr(part, "literal_value", 0) >= 0
            for part in (parts if isinstance(parts, types.BaseTuple) else [parts])
        )

    def _address(self, array: Any, index: Any) -> tuple[Any, list[Any], list[Any]]:
        """Where the indices lead, and the shape and strides of the axes that they leave."""
        builder = self.builder
        parts = self.typeof(index.name)
        if isinstance(parts, types.BaseTuple):
            given = unpack_tuple(builder, self.loadvar(index.name))
        else:
            given = [self.loadvar(index.name)]
            parts = [parts]
        value = self.loadvar(array.name)
        axes = range(self.typeof(array.name).ndim)
        shape = [builder.extract_value(value, [5, axis]) for axis in axes]
        offset = None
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
class KernelLowering(NativeLowering):
    _name = "fastcasc_lowering"
    lowering_class = KernelLower

    def run_pass(self, state: Any) -> bool:
        # In place of Numba's count, which other processes repeat. It has no state for a fork to inherit.
        state.func_ir.func_id.unique_id = secrets.randbits(62)
        if state.library is None:
            state.library = _EntryLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return super().run_pass(state)
