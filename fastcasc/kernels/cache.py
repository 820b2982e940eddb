"""Keeping compiled kernels between processes.

Numba's cache checks only the file that defines a function, not the files of what it calls. Two processes
that save different signatures of one function at once can also mix up their entries. So only entry points
are cached, each with one signature, under a name that holds a digest of all compiled sources.
"""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def _source_digest() -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted([package / "version.py", *package.glob("kernels/**/*.py"), *package.glob("learners/**/*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


SOURCE_DIGEST = _source_digest()


def is_built_in(hooks: Sequence[Any]) -> bool:
    return all(hook.__module__.startswith("fastcasc.") for hook in hooks)


def cached(jit: Callable[[Any], Any], function: Any, variant: str, hooks: Sequence[Any]) -> Any:
    """`jit(function)`, kept on disk unless it calls a user's hooks, whose edits would go unnoticed."""
    checked = "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ = f"{function.__name__}_{variant}_{SOURCE_DIGEST}{checked}"
    kernel = jit(function)
    if is_built_in(hooks) and not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder is writeable: compile in every process
            kernel.enable_caching()
    return kernel
