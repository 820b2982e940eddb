"""All that a kernel's machine code depends on, when it calls a user's functions.

Numba freezes the globals, closures and defaults that a function reads, and links in the functions that it calls. So
this follows each of those. Anything that it does not know to be a constant leaves the kernel without a description,
and so uncached.
"""

import dis
import hashlib
import itertools
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba.core import bytecode, caching, compiler, imputils
from numba.core.typing import templates

# A version, or our own source digest, stands for their code.
_LIBRARIES = {"builtins", "cmath", "math", "operator", "_operator", "random", "numba", "numpy", "fastcasc"}
_CODE_PARTS = (
    *("code", "names", "varnames", "freevars", "cellvars", "argcount", "kwonlyargcount", "flags", "exceptiontable"),
    *("qualname", "filename", "firstlineno", "linetable"),  # tracebacks show these
)

# For each of a user's functions that we saw compiled: its description then, and its number of signatures.
_compiled_as: WeakKeyDictionary[Any, tuple[str, int]] = WeakKeyDictionary()


class _NotConstant(Exception):
    pass


class Dependencies:
    def __init__(self, function: Any, hooks: Sequence[Any]) -> None:
        self._user_functions: dict[Any, str] = {}
        self._open: list[Any] = []  # the calls that led here
        self.description: str | None = None
        try:
            description = repr([self._describe(value) for value in (function, *hooks)])
        except _NotConstant:
            return
        if not self._user_functions:
            self.description = description
        elif not _has_foreign_extensions() and all(map(self._is_current, self._user_functions)):
            _use_unique_symbols()
            self.description = description

    def _is_current(self, function: Any) -> bool:
        """Code that was compiled earlier may hold a global's earlier value."""
        state = self._user_functions[function], len(function.overloads)
        return not function.overloads or _compiled_as.get(function) == state

    def confirm_compiled(self) -> bool:
        """After compilation: whether the code is as described. Numba's `cache=True` may have supplied stale code."""
        if any(function.stats.cache_hits for function in self._user_functions):
            return False
        for function, description in self._user_functions.items():
            _compiled_as[function] = description, len(function.overloads)
        return True

    def _describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, complex, str, bytes, type(...)):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            layout = type(value).__name__, repr(value.dtype), value.shape, value.strides
            return layout, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, np.dtype | numba.types.Number | numba.types.Boolean):
            return type(value).__name__, repr(value)
        if isinstance(value, tuple):
            return self._describe(type(value)), [self._describe(part) for part in value]
        if isinstance(value, frozenset):
            return sorted(repr(self._describe(part)) for part in value)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            defaults = tuple(getattr(value, "_field_defaults", {}).items())
            return value.__module__, value.__qualname__, value._fields, self._describe(defaults)
        if isinstance(value, CodeType):
            return [getattr(value, f"co_{part}") for part in _CODE_PARTS], self._describe(value.co_consts)
        if any(value is caller for caller in self._open):
            return "recursion", value.__qualname__
        self._open.append(value)
        description = self._describe_function(value)
        self._open.pop()
        return description

    def _describe_function(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or type(getattr(value, "__self__", value)).__module__
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        is_ours, is_jitted = _root(module) == "fastcasc", numba.extending.is_jitted(value)
        # jitclass, vectorize, cfunc and objmode give objects of Numba's around code of the user's.
        is_wrapper = _root(type(value).__module__) == "numba"
        if name and callable(value) and (is_ours or (_root(module) in _LIBRARIES and not is_wrapper)):
            function = value.py_func if is_jitted else value
            closure = _closure(function) if is_ours and isinstance(function, FunctionType) else {}
            return module, name, self._describe(tuple(closure.values()))
        if not is_jitted or value._compiler.pipeline_class is not compiler.Compiler:
            raise _NotConstant
        if value not in self._user_functions:
            function = value.py_func
            names = function.__builtins__ | function.__globals__
            read = tuple(_values_read(function.__code__, names, _closure(function)))
            defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
            options = {key: sorted(v) if isinstance(v, set) else v for key, v in value.targetoptions.items()}
            parts = module, name, self._describe((function.__code__, read, defaults)), options, value.locals
            self._user_functions[value] = hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._user_functions[value]


class Watch(caching.NullCache):
    """Stands in for the cache of a user's function, which `recompile()` flushes."""

    recompilations = 0  # of all functions

    def __init__(self) -> None:
        self.version = 0

    def flush(self) -> None:
        Watch.recompilations += 1
        self.version = Watch.recompilations


def up_to_date(hooks: Sequence[Any]) -> Any:
    """A value that changes whenever a loop around these hooks must be built again."""
    functions = [*Dependencies(len, hooks)._user_functions, *filter(numba.extending.is_jitted, hooks)]
    for function in functions:
        if not isinstance(function._cache, Watch):
            function._cache = Watch()
    return [function._cache.version for function in functions]


def describe_type(numba_type: Any) -> Any:
    """Its name alone leaves out the fields of named tuples."""
    if isinstance(numba_type, numba.types.BaseTuple):
        kind = getattr(numba_type, "instance_class", tuple)
        return kind.__name__, getattr(kind, "_fields", None), list(map(describe_type, numba_type))
    return str(numba_type)


def _root(module: object) -> str:
    return str(module).partition(".")[0]


def _closure(function: Any) -> dict[str, Any]:
    try:
        return dict(
            zip(function.__code__.co_freevars, [c.cell_contents for c in function.__closure__ or ()], strict=True)
        )
    except ValueError:  # a variable that is not set yet
        raise _NotConstant from None


def _values_read(code: CodeType, names: Mapping[str, Any], closure: Mapping[str, Any]) -> Iterator[Any]:
    """The globals and closure variables that code reads; of a module, the attribute that it takes."""
    module = None
    for step in dis.get_instructions(code):
        if step.opname == "EXTENDED_ARG":
            continue
        if module is not None:
            if step.opname not in ("LOAD_ATTR", "LOAD_METHOD") or not hasattr(module, step.argval):
                raise _NotConstant
            value = getattr(module, step.argval)
        elif step.opname == "LOAD_GLOBAL" and step.argval in names:
            value = names[step.argval]
        elif step.opname == "LOAD_DEREF" and step.argval in closure:
            value = closure[step.argval]
        else:
            continue
        module = value if isinstance(value, ModuleType) else None
        if module is None:
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _values_read(constant, names, closure)


def _has_foreign_extensions() -> bool:
    """`@overload` and its kin add code that no global leads to."""
    typing, lowering = templates.builtin_registry, imputils.builtin_registry
    added = [getattr(template, "_overload_func", template) for template in (*typing.functions, *typing.attributes)]
    added += [entry[0] for entry in (*lowering.functions, *lowering.casts, *lowering.constants)]
    modules = {_root(part.__module__) for part in added if part.__module__}
    return not modules <= {*_LIBRARIES, *sys.stdlib_module_names}


@cache
def _use_unique_symbols() -> None:
    """Numba tells functions of one name apart by a counter, and the linker takes the first of each symbol.

    Closures of one factory, cached by two processes, would get the same number and so run each other's code.
    """
    bytecode.FunctionIdentity._unique_ids = itertools.count(2**32 + int.from_bytes(os.urandom(7)))
