"""Which way kernels are compiled: through Numba's internals, or by its public interface alone.

Both ways give the same bits. To use the faster way on a new Numba release, raise `_NEWEST` and run `.ci/versions`.
"""

import os
import re
from importlib import import_module
from typing import Any

import numba

from fastcasc.compiler import plain

_OLDEST, _NEWEST = (0, 61), (0, 68)  # the releases that `internals/` is tested with


def _choose() -> Any:
    release = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    if os.environ.get("FASTCASC_PLAIN_NUMBA", "") not in ("", "0") or not _OLDEST <= release <= _NEWEST:
        return plain
    try:
        return import_module("fastcasc.compiler.internals.pipeline")
    except ImportError as error:  # a patched Numba may lack a private name
        if not str(error.name).startswith(("numba", "llvmlite")):
            raise
        return plain


backend = _choose()
IS_PLAIN = backend is plain
