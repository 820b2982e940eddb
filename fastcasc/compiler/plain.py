"""Compiling by Numba's public interface alone, so that a release of Numba that we have never seen works.

Numba then optimises and assembles every piece by itself, and again inside each caller, which takes longer.
`internals/pipeline.py` has the same public functions.
"""

import functools
import hashlib
import inspect
import logging
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import register_jitable

from fastcasc.compiler.interrupts import call_with_deferred_signals
from fastcasc.compiler.target import SOURCE_DIGEST, compiler_settings, cpu_target, is_built_in, warn_of_cache

extensions = None  # Numba has no public list of what `@overload` has added to it


@functools.cache
def _say_once() -> None:
    """It is logged, since a warning would stop a program that turns warnings into errors."""
    logging.getLogger("fastcasc").warning(
        "fastcasc uses only the public interface of Numba %s, so it will compile more slowly. Results are the same",
        numba.__version__,
    )


def compile_piece(typing: Any, function: Any, kinds: Any, merged: bool) -> tuple[Any, Callable[..., Any]]:
    """Returns its signature for arguments of these types, and a function that emits a call of it."""
    _say_once()
    try:
        piece, signature = _compile(typing, function, kinds, _nrt=False, forceinline=merged)
    except numba.TypingError:  # Numba lets a function return a view of an array only if it counts references
        piece, signature = _compile(typing, function, kinds, _nrt=True, forceinline=merged)
    returns_arrays = any(isinstance(kind, types.Array) for kind in _parts(signature.return_type))

    def emit(context: Any, builder: Any, arguments: Any) -> Any:
        if returns_arrays:
            arguments = [_without_owners(context, builder, *pair) for pair in zip(kinds, arguments, strict=True)]
        return context.get_function(piece, signature)(builder, arguments)

    return signature, emit


def _compile(typing: Any, function: Any, kinds: Any, **options: bool) -> tuple[Any, Any]:
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    # The linker takes the first function of each name, even from code that another process cached.
    twin.__qualname__ = f"{function.__name__}_{secrets.token_hex(8)}"
    register_jitable(error_model="numpy", fastmath=False, **options)(twin)  # or it would take on its caller's
    typing.refresh()
    piece = typing.resolve_value_type(twin)
    return piece, piece.get_call_type(typing, kinds, {})


def _parts(kind: Any) -> Iterator[Any]:
    """This type, and all that it holds in nested tuples."""
    yield kind
    for part in kind if isinstance(kind, types.BaseTuple) else ():
        yield from _parts(part)


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit the same arrays, but with no reference count.

    Views of them can then pass between code that counts references and code that does not, and LLVM drops the counting.
    """
    if isinstance(kind, types.Array):
        model = context.data_model_manager[kind]
        return model.set(builder, value, model.get(builder, value, "meminfo").type(None), "meminfo")
    for place, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        borrowed = _without_owners(context, builder, part, builder.extract_value(value, place))
        value = builder.insert_value(value, borrowed, place)
    return value


def check_bounds(context: Any, builder: Any, index: Any, length: Any) -> None:
    """Numba has no public way to emit its check, so NUMBA_BOUNDSCHECK=1 does not reach lanes here."""


def compile_entry(function: Any, variant: str, hooks: Sequence[Any]) -> Any:
    """It goes in Numba's own cache, unless it calls a user's code: that cache would not notice an edit there."""
    jit = functools.partial(numba.njit, nogil=True, error_model="numpy", _nrt=False)
    # The cache goes by a function's name and file, so the name must say all else that the code depends on.
    key = variant, list(map(_describe, hooks)), SOURCE_DIGEST, numba.__version__, compiler_settings(), cpu_target()
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
    uncached = jit()(function)
    uncached.compile = functools.partial(call_with_deferred_signals, uncached.compile)
    if not is_built_in(hooks):
        return uncached
    try:
        kernel = jit(cache=True)(function)
    except RuntimeError as error:  # no folder is writeable
        warn_of_cache("find a folder", error)
        return uncached
    kernel.compile = functools.partial(_load_or_compile, kernel, kernel.compile, uncached)
    return kernel


def _describe(hook: Any) -> Any:
    """Its name, and those of the functions that it closes over."""
    inner = inspect.getclosurevars(hook).nonlocals.values() if inspect.isfunction(hook) else ()
    return hook.__module__, hook.__qualname__, [_describe(part) for part in inner if inspect.isfunction(part)]


def _load_or_compile(kernel: Any, compile_for: Callable[[Any], Any], uncached: Any, kinds: Any) -> Any:
    """Numba numbers its cache's entries without a lock, and trusts what it reads. This guards against both."""
    if kinds in kernel.signatures:
        return compile_for(kinds)
    if any(map(_is_users_tuple, _parts(types.Tuple(kinds)))):  # the cache would not notice that its fields changed
        return uncached.compile(kinds)
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # some file systems have no locks
            stack.enter_context(_lock_of(kernel))
        try:
            call_with_deferred_signals(compile_for, kinds)
        except numba.NumbaError:
            raise
        except Exception as error:
            warn_of_cache(f"use {kernel.stats.cache_path}", error)
        if kinds in kernel.signatures:
            return compile_for(kinds)
        with suppress(OSError):  # the entry was damaged, or was another's
            kernel.recompile()  # this empties its cache
        return uncached.compile(kinds)


@functools.cache
def _lock_of(kernel: Any) -> Any:
    from filelock import FileLock

    return FileLock(Path(kernel.stats.cache_path, f"{kernel.py_func.__qualname__}.lock"))


def _is_users_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and not is_built_in([kind.instance_class])
