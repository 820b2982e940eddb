"""A user's compiled function on its way to another process.

Numba would give that process the copy that it got before, with the globals of that time.
"""

import inspect
from typing import Any

import numba

from fastcasc.compiler.reading import CORE, root_of

_received: dict[tuple[str, str], Any] = {}  # so that a sweep's cells share their compiled code


def reduce_compiled(value: Any, version: str) -> Any:
    """For a pickler's `reducer_override`. It is rebuilt in two steps, as it may call itself."""
    if not numba.extending.is_jitted(value) or root_of(value.__module__) in CORE:
        return NotImplemented
    signatures = None if value._can_compile else value.nopython_signatures
    state = value.py_func, value.locals, value.targetoptions, signatures
    return _blank, (type(value), (str(value._uuid), version)), state, None, None, _fill


def _blank(kind: Any, key: tuple[str, str]) -> Any:
    return _received.setdefault(key, kind.__new__(kind))


def _fill(dispatcher: Any, state: Any) -> None:
    function, local_types, options, signatures = state
    if "py_func" not in vars(dispatcher):
        # Numba links a recursive call by the name that the module has in this process.
        function.__module__ = getattr(inspect.getmodule(function), "__name__", "<dynamic>")
        dispatcher.__init__(function, local_types, options)
        for signature in signatures or ():
            dispatcher.compile(signature)
        dispatcher._can_compile = signatures is None
