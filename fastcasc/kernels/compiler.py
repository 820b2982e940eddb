"""How kernels are compiled."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.extending import register_jitable

from fastcasc.kernels.cache import cached

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# An index of this type spares compiled code the test for a negative one.
unsigned: Callable[[Any], Any] = np.uint32

# No reference counting (hence no allocation) and no test for division by zero. Never fastmath.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _ShortLoops(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Our loops are short, or in lanes already. Unrolling them slows the code, and the compiler by half.
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LowerShortLoops(typed_passes.NativeLowering):
    _name = "fastcasc_lowering"
    lowering_class = _ShortLoops


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        usual = typed_passes.NativeLowering
        manager.passes = [(_LowerShortLoops if step is usual else step, text) for step, text in manager.passes]
        manager.finalize()
        return [manager]


def inline(function: Kernel) -> Kernel:
    """A piece of compiled code, merged into whichever kernel calls it."""
    return register_jitable(forceinline=True, pipeline_class=_Pipeline, **_OPTIONS)(function)


def subroutine(function: Kernel) -> Kernel:
    """A piece that stays a call: it is large, rarely run, or called from many places."""
    return register_jitable(forceinline=False, **_OPTIONS)(function)


def entry(function: Kernel, variant: str = "", hooks: Sequence[Any] = ()) -> Kernel:
    """A kernel that Python calls, perhaps around a learner's `hooks`. It releases the GIL and compiles on first use."""
    return cached(numba.njit(nogil=True, pipeline_class=_Pipeline, **_OPTIONS), function, variant, hooks)
