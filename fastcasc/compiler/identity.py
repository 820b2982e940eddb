"""The identity of a user's code: a digest of it as it is loaded, and of all that it reads.

The cache of compiled code, a sweep's keys and Dask's workers all go by this one. It follows functions, classes,
modules and data. A library's things count by their names. A value of a kind that `kinds.py` lacks becomes a
doubt: a reason why equal digests need not mean equal code.
"""

import copyreg
import enum
import functools
import hashlib
import importlib
import io
import os
import re
import sys
import threading
from collections.abc import Collection, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numba
import numpy as np

from fastcasc.compiler import kinds, reading
from fastcasc.compiler.kinds import SCALARS

_CODE_PARTS = (
    *("name", "code", "consts", "names", "varnames", "freevars", "cellvars"),
    *("argcount", "posonlyargcount", "kwonlyargcount", "flags", "exceptiontable"),
)
# Python's own notes on a class or a module. Some hold addresses, or appear when it is first pickled.
_NOTES = re.compile(
    r"_abc_impl|__(annotat\w+|builtins|cached|classdictcell|dataclass_\w+|dict|doc|file|firstlineno|loader|module"
    r"|name|orig_bases|package|parameters|path|qualname|slotnames|spec|static_attributes|warningregistry|weakref)__"
)
_BY_TEXT = {  # what these reach is named by text, which no bytecode shows
    "globals()": globals,
    "eval": eval,
    "exec": exec,
    "__import__": __import__,
    "import_module": importlib.import_module,
    "sys.modules": sys.modules,
}
_COMPILED_MEMBERS = FunctionType, staticmethod, property, tuple
_LOCKS = type(threading.Lock()), type(threading.RLock())


class Identity:
    """The digest of some values, and what was met on the way.

    own: the packages that are the user's even though they are installed.
    frozen: look only at what Numba builds into machine code. Lists, dicts and other objects are doubts.
    added: lists what `@overload` has added to Numba, which no global leads to.
    """

    def __init__(self, *values: Any, own: Collection[str] = (), frozen: bool = False, added: Any = None) -> None:
        self.compiled: list[Any] = []  # the user's functions under `numba.njit`, callees first
        self.plain: list[Any] = []  # the user's functions that are not compiled
        self.modules: set[str] = set()  # the modules that define functions or classes met, or are read whole
        self.places: list[Any] = []  # for the cache alone, such as the lines that tracebacks show
        self.doubts: list[str] = []
        self.looked_up: list[Any] = []  # what it finds only as it runs: its own imports, and the environment
        self.reads_environment = False
        self._own = own
        self._frozen = frozen
        self._added = added
        self._words: set[str] = set()  # every string met on the way
        self._done: dict[int, tuple[Any, str]] = {}  # by id; holding the value keeps its id from being used again
        self._open: dict[int, int] = {}  # the depth of each value that led here
        try:
            parts = [*map(self._describe, values), *self._extensions()]
            self.looked_up += self._environment()
        except RecursionError:
            parts = []
            self.doubts = ["data that is nested too deeply"]
        self.digest = _hash([parts, self.looked_up])

    def _extensions(self) -> Iterator[str]:
        for target, code in self._added() if self.compiled and self._added else ():
            is_met = id(target) in self._done or (isinstance(target, str) and target in self._words)
            is_operator = getattr(target, "__module__", None) == "_operator"
            if (is_met or is_operator) and not reading.is_library(code.__module__, self._own):
                yield self._describe(code)

    def _environment(self) -> list[Any]:
        """If the code reads the environment, return each variable, with its value, that one of its strings names."""
        named = self._words & os.environ.keys() if self.reads_environment and not self._frozen else ()
        return [(name, os.environ[name]) for name in sorted(named)]

    def _describe(self, value: Any) -> str:
        if type(value) in SCALARS:
            if type(value) is str:
                self._words.add(value)
            return hex(value) if type(value) is int else repr(value)
        if id(value) in self._open:
            return f"up {len(self._open) - self._open[id(value)]}"
        if id(value) not in self._done:
            self._open[id(value)] = len(self._open)
            try:
                parts = [self._describe(part) for part in self._parts(value)]
            except RecursionError:
                raise
            except Exception:  # anything may come out of a user's object
                self.doubts.append(f"a value of type {type(value).__name__}")
                parts = []
            del self._open[id(value)]
            self._done[id(value)] = value, _hash([type(value).__name__, parts])
        return self._done[id(value)][1]

    def _parts(self, value: Any) -> Collection[Any]:
        """The values that make this one what it is."""
        kind = type(value)
        if kind is tuple:
            return value
        if kind is CodeType:
            return [getattr(value, f"co_{part}") for part in _CODE_PARTS]
        if isinstance(value, np.generic | np.ndarray) and kind.__module__ == "numpy" and not value.dtype.hasobject:
            content = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data).digest()
            return repr(value.dtype), value.shape, value.strides, content
        if isinstance(value, np.dtype | numba.types.Type):
            return [re.sub(r"(#|0x)[0-9a-f]+", "", repr(value))]  # without addresses
        if isinstance(value, ModuleType):
            return self._module(value)
        if numba.extending.is_jitted(value) and reading.root_of(value.__module__) not in reading.CORE:
            if self._frozen or not reading.is_library(value.__module__, self._own):
                return self._compiled(value)
            return value.__module__, value.__qualname__, *reading.closure_of(value.py_func).values()
        self.doubts += [name for name, known in _BY_TEXT.items() if value is known]
        if self._frozen and kinds.is_constant(value):  # by its contents, even if a library holds it
            return self._object(value)
        if name := _other_name(value) or reading.library_name(value, self._own):
            self.reads_environment |= value is os.environ or value is os.getenv
            return name, getattr(value, "revision", None) if isinstance(value, type) else None
        if isinstance(value, BuiltinFunctionType) and isinstance(value.__self__, type) and self._frozen:
            return value.__self__, value.__name__  # such as the `tuple.__new__` of a named tuple
        if kind is FunctionType:
            if reading.is_library(value.__globals__.get("__name__"), self._own):
                return value.__module__, value.__qualname__, *reading.closure_of(value).values()
            self.plain.append(value)
            return *self._function(value), None if self._frozen else vars(value)
        if isinstance(value, type):
            return self._class(value)
        return self._object(value)

    def _module(self, module: ModuleType) -> Collection[Any]:
        if reading.is_library(module.__name__, self._own) or self._frozen:
            return [module.__name__]
        self.modules.add(module.__name__)
        return _members(module)

    def _compiled(self, dispatcher: Any) -> Collection[Any]:
        options = {name: sorted(x) if isinstance(x, set) else x for name, x in dispatcher.targetoptions.items()}
        parts = [self._describe(part) for part in self._function(dispatcher.py_func)]
        signatures = repr(reading.fixed_signatures(dispatcher))
        self.compiled.append(dispatcher)
        self.places.append(signatures)  # they are fixed only after compilation, which must not change a frozen digest
        return *parts, repr((sorted(options.items()), dispatcher.locals)), None if self._frozen else signatures

    def _function(self, function: Any) -> Collection[Any]:
        code = function.__code__
        names = function.__globals__
        self.modules.add(str(names.get("__name__")))
        file = code.co_filename if "__file__" in names else None  # a notebook's cells get new names at each start
        self.places.append((function.__module__, code.co_qualname, file, code.co_firstlineno, code.co_linetable))
        imported = [] if self._frozen else list(map(self._describe, reading.values_imported(function, self._own)))
        self.looked_up += imported
        read = list(reading.values_read(function))
        # After `alias = module`, Numba still builds in the attributes that are taken of the alias.
        whole = [x for x in read if self._frozen and isinstance(x, ModuleType) and not reading.is_library(x.__name__)]
        read += [vars(module)[name] for module in whole for name in code.co_names if name in vars(module)]
        return code, *read, *imported

    def _class(self, kind: type) -> Collection[Any]:
        """The parts of a class. One from a library's module may still be the user's, as `make_dataclass` makes."""
        if kinds.is_written_in_c(kind):
            return kind.__module__, kind.__qualname__
        if not reading.is_library(kind.__module__, self._own):
            self.modules.add(kind.__module__)
        members = _members(kind)
        if self._frozen:  # Numba reads methods, a named tuple's fields and an Enum's values
            members = [pair for pair in members if isinstance(pair[1], _COMPILED_MEMBERS)]
            members += getattr(kind, "__members__", {}).items()
        return kind.__name__, type(kind), kind.__bases__, *members

    def _object(self, value: Any) -> Collection[Any]:
        kind = type(value)
        if isinstance(value, staticmethod | classmethod | MethodType):
            return value.__func__, getattr(value, "__self__", None)
        if isinstance(value, property):
            return kind, value.fget, value.fset
        is_wrapper = reading.root_of(kind.__module__) == "numba" or kind is functools._lru_cache_wrapper
        if is_wrapper and hasattr(value, "__wrapped__"):  # vectorize, cfunc, intrinsic, and our own entries
            return value.__wrapped__, getattr(value, "types", None) if getattr(value, "_frozen", False) else None
        if self._frozen and isinstance(value, enum.Enum):
            return kind, value.name, value.value
        if not kinds.is_known(kind, self._own) or (self._frozen and not kinds.is_constant(value)):
            raise TypeError
        if kind in (set, frozenset):
            return sorted(map(self._describe, value))
        if kind in (list, dict, MappingProxyType):
            return value if kind is list else [part for pair in value.items() for part in pair]
        # As pickle would take it apart, and whatever the user's own class hides from pickle.
        reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # only a name
            raise TypeError
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        return kind, *parts, None if reading.is_library(kind.__module__, self._own) else object.__getstate__(value)


def _other_name(value: Any) -> str | None:
    """A name for a value that is not looked into: an output stream, a lock, `sys.modules` or a ufunc. Else None."""
    if value is sys.stdout or value is sys.stderr or (isinstance(value, io.IOBase) and not value.readable()):
        return "output"
    if value is sys.modules or isinstance(value, _LOCKS):
        return type(value).__name__
    return value.__name__ if isinstance(value, np.ufunc) and "vectorized" not in value.__name__ else None


def _members(owner: Any) -> list[tuple[str, Any]]:
    return sorted((pair for pair in vars(owner).items() if not _NOTES.fullmatch(pair[0])), key=lambda pair: pair[0])


def _hash(parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
