"""Finding from bytecode what a function reads from outside itself, and telling a library's code from the user's."""

import dis
import importlib.util
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.extending import is_jitted

CORE = frozenset({"builtins", "fastcasc", "numba", "numpy"})
UNSET = NotImplemented  # stands for a name that has no value yet
_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_CELL = ("LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF")


def root_of(module: object) -> str:
    return str(module).partition(".")[0]


def is_library(module: object, own: Collection[str] = ()) -> bool:
    """Whether that module is Python's, ours or installed. The packages in `own` are the user's wherever they are."""
    root = root_of(module)
    if root in CORE or root in own or root == "__main__":
        return root in CORE
    try:
        spec = getattr(sys.modules[root], "__spec__", None) if root in sys.modules else importlib.util.find_spec(root)
    except (ImportError, ValueError):
        return False
    return spec is not None and _is_installed(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))


@lru_cache(maxsize=1024)
def _is_installed(origin: str) -> bool:
    path = Path(origin)
    is_pythons = origin in ("built-in", "frozen") or path.is_relative_to(sysconfig.get_path("stdlib"))
    return is_pythons or not {"site-packages", "dist-packages", "DLLs"}.isdisjoint(path.parts)


def library_name(value: Any, own: Collection[str] = ()) -> str | None:
    """The name under which a library holds this very object, if one does."""
    for part in (value, getattr(value, "__self__", value), type(value)):
        module = part.__module__ if isinstance(getattr(part, "__module__", None), str) else type(part).__module__
        if module in sys.modules and is_library(module, own):
            for name, held in list(vars(sys.modules[module]).items()):
                if held is value and name != "_":  # the prompt's last result
                    return f"{module}.{name}"
    return None


def closure_of(function: Any) -> dict[str, Any]:
    found = dict.fromkeys(function.__code__.co_freevars, UNSET)
    for name, cell in zip(found, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            found[name] = cell.cell_contents
    return found


def values_read(function: Any) -> Iterator[Any]:
    """Yield a function's defaults, and the globals and closure variables it reads; for a module, the attribute read."""
    yield function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    closure = closure_of(function)
    for operation, name, attributes in _loads(function.__code__):
        scopes: list[Mapping[str, Any]] = (
            [closure] if operation in _CELL else [function.__globals__, function.__builtins__]
        )
        value = next((scope[name] for scope in scopes if name in scope), UNSET)
        for attribute in attributes:
            if isinstance(value, ModuleType):
                value = getattr(value, attribute, UNSET)
        is_itself = is_jitted(value) and value.py_func is function
        yield UNSET if is_itself else value  # its own name is unset while a function with a signature compiles


def values_imported(function: Any, own: Collection[str]) -> Iterator[Any]:
    """Run a function's own imports of the user's modules, and yield what they give."""
    for name, level, taken in _imports(function.__code__):
        if level or not is_library(name, own):
            try:
                module = function.__builtins__["__import__"](name, function.__globals__, None, taken, level)
            except Exception:  # the learner will meet it too, if it ever gets there
                yield UNSET
            else:
                yield from (getattr(module, part, UNSET) for part in taken) if taken else [module]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for part in _codes(code) for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]


@lru_cache(maxsize=4096)
def _loads(code: CodeType) -> list[tuple[str, str, list[str]]]:
    loads = []
    attributes: list[str] = []  # those taken of the last name loaded
    for step in _steps(code):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.append(step.argval)
        else:
            attributes = []
            if step.opname in _GLOBAL + _CELL:
                loads.append((step.opname, step.argval, attributes))
    return loads


@lru_cache(maxsize=4096)
def _imports(code: CodeType) -> list[tuple[str, int, Any]]:
    steps = _steps(code)
    found = [at for at, step in enumerate(steps) if step.opname == "IMPORT_NAME"]
    return [(steps[at].argval, steps[at - 2].argval, steps[at - 1].argval) for at in found]


def fixed_signatures(dispatcher: Any) -> list[Any]:
    """The signatures that a function is limited to, as by `njit("int64(int64)")`; empty if it takes any arguments."""
    try:
        for known in dispatcher.signatures[:1]:
            type(dispatcher).compile(dispatcher, known)  # this compiles nothing, and a limited one refuses it
    except RuntimeError:
        return dispatcher.nopython_signatures
    return []
