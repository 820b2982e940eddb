"""Calling a learner's hooks, its compiled functions, from a loop. A user's need Numba's usual rules, unlike ours."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import overload

from fastcasc.compiler import freshness
from fastcasc.compiler.decorators import inline
from fastcasc.compiler.older_tuples import as_taken
from fastcasc.compiler.target import is_built_in

Builder = TypeVar("Builder", bound=Callable[..., Any])


def per_hooks(build: Builder) -> Builder:
    """Memoise `build(hooks, ...)`, which returns an entry, for as long as the user's functions stay as they are."""
    built_in = functools.cache(build)
    kept: dict[Any, Any] = {}  # the version of the hooks, and the entry around them
    lock = threading.RLock()

    @functools.wraps(build)
    def current(hooks: Sequence[Any], *variant: Any, **named: Any) -> Any:
        if is_built_in(hooks) or numba.config.DISABLE_JIT:
            return built_in(hooks, *variant, **named)
        with lock:
            key = hooks, *variant, *named.items()
            state = freshness.version_of(hooks)
            if key not in kept or kept[key][0] != state:
                kept[key] = state, build(hooks, *variant, **named)
                kept[key][1].renewed = functools.partial(current, hooks, *variant, **named)  # for `unchecked`
            return kept[key][1]

    return cast(Builder, current)


def is_compiled(hook: Any) -> bool:
    """Whether a loop can call it: it is one of ours, or a function under `numba.njit`."""
    is_users = callable(hook) if numba.config.DISABLE_JIT else numba.extending.is_jitted(hook)
    return is_users or getattr(hook, "__module__", "").startswith("fastcasc.")


def callable_from_loop(hook: Any) -> Any:
    def with_runtime(*arguments: Any) -> Any:
        return hook(*as_taken(hook, arguments))

    return around(hook, with_runtime) if numba.extending.is_jitted(hook) else hook


def around(hook: Any, function: Any) -> Any:
    """Compile a function that calls a hook. A user's would inherit the loop's ban on allocation and its silent 0/0."""
    if numba.extending.is_jitted(hook):
        return numba.njit(_nrt=True, error_model="python", forceinline=False)(function)
    return inline(function)


def as_numbers(given: Any) -> Any:
    """Make a hook's result iterable. If it is no sequence of numbers this gives a fraction, which the loop refuses."""
    return given


@overload(as_numbers)
def _as_numbers(given):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  Numba compares the signatures
    kind = given.type if isinstance(given, types.Optional) else given
    is_iterable = isinstance(kind, types.IterableType)
    parts = [kind.iterator_type.yield_type] if is_iterable else getattr(kind, "types", ())
    if not parts or not all(isinstance(part, types.Integer | types.Float) for part in parts):
        return lambda given: (0.5,)
    return (lambda given: given) if is_iterable else (lambda given: np.array(given))  # a tuple of mixed types
