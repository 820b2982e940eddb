"""Sending a user's compiled function to another process, such as a Dask worker.

With Numba's own pickling, a worker that already has the function would keep it, with the globals of that time.
"""

import inspect
import uuid
from typing import Any
from weakref import WeakKeyDictionary

import numba

from fastcasc.compiler.reading import CORE, fixed_signatures, root_of

_tokens: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # a name for each function that was sent
_received: dict[tuple[str, str], Any] = {}  # so that a sweep's cells share their compiled code


def reduce_compiled(value: Any, version: str) -> Any:
    """A pickler's `reducer_override`. The function is made first and filled in later, as it may call itself."""
    if not numba.extending.is_jitted(value) or root_of(value.__module__) in CORE:
        return NotImplemented
    signatures = fixed_signatures(value)
    state = value.py_func, value.locals, value.targetoptions, signatures
    return _blank, (type(value), (_tokens.setdefault(value, uuid.uuid4().hex), version)), state, None, None, _fill


def _blank(kind: Any, key: tuple[str, str]) -> Any:
    return _received.setdefault(key, kind.__new__(kind))


def _fill(dispatcher: Any, state: Any) -> None:
    function, local_types, options, signatures = state
    if "py_func" not in vars(dispatcher):
        # Numba links a recursive call by the name that the module has in this process.
        function.__module__ = getattr(inspect.getmodule(function), "__name__", "<dynamic>")
        dispatcher.__init__(function, local_types, options)
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile(bool(signatures))
