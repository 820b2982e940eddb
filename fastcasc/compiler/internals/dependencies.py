"""All that a kernel's machine code depends on, as the cache names it.

That is the identity of the kernel and of its hooks. But if a user's function reads anything that is not known to be a
constant, the kernel has no description, and is not cached.
"""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, imputils
from numba.core.typing import templates

from fastcasc.compiler import freshness, reading
from fastcasc.compiler.identity import Identity
from fastcasc.compiler.kinds import SCALARS

# A version, or our own source digest, stands for their code.
_LIBRARIES = {*reading.CORE, "cmath", "math", "operator", "_operator", "random"}


def describe_kernel(function: Any, hooks: Sequence[Any], arguments: Sequence[Any] = ()) -> str | None:
    identity = Identity(function, *hooks, frozen=True)
    if identity.doubts:
        warnings.warn(
            f"the machine code of {', '.join(hook.__name__ for hook in hooks)} is not kept between "
            f"processes, as it uses what cannot be compared: {'; '.join(dict.fromkeys(identity.doubts))}",
            stacklevel=2,
        )
        return None
    types = repr(list(map(_describe_type, arguments)))
    if re.search("0x|#|FunctionType", types) or not _is_constant((function, *hooks), set()):
        return None  # a type that shows an address stands for code, such as a jitclass
    if identity.compiled and (_has_foreign_extensions() or not freshness.are_current(identity.compiled)):
        return None
    return repr((identity.digest, identity.places, types))


def _is_constant(value: Any, seen: set[int]) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(part, seen) for part in value)
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    if type(value) in SCALARS or isinstance(value, slice | np.dtype | numba.types.Number | numba.types.Boolean):
        return True
    if id(value) in seen or (isinstance(value, type) and issubclass(value, tuple)):
        return True
    if isinstance(value, ModuleType) or not callable(value):
        return False
    seen.add(id(value))
    root = reading.root_of(getattr(value, "__module__", None) or type(getattr(value, "__self__", value)).__module__)
    is_jitted = numba.extending.is_jitted(value)
    function = value.py_func if is_jitted else value
    if root == "fastcasc":
        closure = reading.closure_of(function) if isinstance(function, FunctionType) else {}
        return _is_constant(tuple(closure.values()), seen)
    if is_jitted:
        is_plain = value._compiler.pipeline_class is compiler.Compiler
        return is_plain and _is_constant(tuple(reading.values_read(function)), seen)
    # jitclass, vectorize, cfunc and objmode give objects of Numba's around code of the user's.
    return root in _LIBRARIES and reading.root_of(type(value).__module__) != "numba"


def _describe_type(numba_type: Any) -> Any:
    """A type's name would leave out the fields of named tuples, so those are spelled out."""
    if isinstance(numba_type, numba.types.BaseTuple):
        kind = getattr(numba_type, "instance_class", tuple)
        return kind.__name__, getattr(kind, "_fields", None), list(map(_describe_type, numba_type))
    return str(numba_type)


def _has_foreign_extensions() -> bool:
    modules = {reading.root_of(code.__module__) for _, code in extensions() if code.__module__}
    return not modules <= {*_LIBRARIES, *sys.stdlib_module_names}


def extensions() -> Iterator[tuple[Any, Any]]:
    """What `@overload` and its kin have added to Numba, which no global leads to: (what it extends, its code)."""
    typing = templates.builtin_registry
    lowering = imputils.builtin_registry
    for template in (*typing.functions, *typing.attributes):
        target = getattr(template, "_attr", None) or getattr(template, "key", None)
        yield target, getattr(template, "_overload_func", template)
    for added in (*lowering.functions, *lowering.casts, *lowering.constants):
        yield added[1], added[0]
