"""Keeping compiled kernels between processes.

Numba's own cache checks only the file that defines a function, numbers its entries without a lock, and trusts
whatever it reads. Here an entry is one file with a checksum, named by a digest of all that its machine code depends
on. So no two processes can write different code under one name, and any trouble only costs a compilation.
"""

import hashlib
import io
import os
import pickle
import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, runtime, serialize

from fastcasc.compiler.internals.dependencies import describe_kernel
from fastcasc.compiler.target import SOURCE_DIGEST, compiler_settings, is_built_in, warn_of_cache
from fastcasc.model.files import UNFINISHED, atomic_write

_CHECKSUM_BYTES = hashlib.sha256().digest_size
MAX_BYTES = 2**28
_MAX_UNUSED_DAYS = 30
_ENTRY = re.compile(r".+-[0-9a-f]{32}\.kernel")


def links_by_name(library: Any) -> bool:
    """Whether this code has a call that Numba resolves only later, as it does where two functions call each other."""
    return any(value.name.startswith(".numba.unresolved$") for value in library._final_module.global_variables)


class KernelCache(caching.NullCache):
    """A dispatcher asks this to load a signature. After a miss it compiles and asks this to save, under one lock."""

    def __init__(self, function: Any, hooks: Sequence[Any]) -> None:
        self._function = function
        self._hooks = hooks
        self._missing: Path | None = None

    @cached_property
    def cache_path(self) -> str:
        """Numba's choice of folder. It raises RuntimeError if none is writeable."""
        return caching.CompileResultCacheImpl(self._function).locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._missing = path = None
        if is_built_in(self._hooks):  # refresh() imports all of Numba's library, which our kernels do not link to
            runtime.rtsys.initialize(context)
        else:
            context.refresh()
        arguments = _arguments(signature)
        if (code := describe_kernel(self._function, self._hooks, arguments)) is None:
            return None
        try:
            path = self._missing = self._path(code, context)
            data = path.read_bytes()
            if data[:_CHECKSUM_BYTES] != _checksum(path, data[_CHECKSUM_BYTES:]):
                raise ValueError("the file is damaged")
            parts = _Unpickler(data[_CHECKSUM_BYTES:], arguments).load()
            with suppress(OSError):
                os.utime(path)  # for `_prune`
            return compiler.CompileResult._rebuild(context, *parts)
        except FileNotFoundError:
            return None
        except Exception as error:
            warn_of_cache(f"read {path or 'its folder'}", error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._missing
        if path is None or result.lifted or result.library.has_dynamic_globals or links_by_name(result.library):
            return
        _prune(path.parent.parent)
        try:
            pickled = io.BytesIO()
            _Pickler(pickled, _arguments(signature)).dump(result._reduce())
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as file:
                file.write(_checksum(path, pickled.getvalue()) + pickled.getvalue())
        except Exception as error:
            warn_of_cache(f"write {path}", error)

    def _path(self, code: str, context: Any) -> Path:
        cpu = context.codegen().magic_tuple()  # the system, the processor's name and its features
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        key = code, cpu, versions, compiler_settings(), SOURCE_DIGEST
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return Path(self.cache_path) / f"{self._function.__name__}-{cpu[1]}-{digest}.kernel"


class _Pickler(serialize.NumbaPickler):
    """Stores the arguments' types by position: a script's named tuple would otherwise come back as another class."""

    def __init__(self, file: io.BytesIO, arguments: Sequence[Any]) -> None:
        super().__init__(file)
        self._positions = {id(argument): position for position, argument in enumerate(arguments)}

    def persistent_id(self, value: Any) -> int | None:
        return self._positions.get(id(value))


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, arguments: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._arguments = arguments

    def persistent_load(self, position: int) -> Any:
        return self._arguments[position]


def _prune(root: Path) -> None:
    """Remove entries, the longest unused first, and drafts that a kill left. Other installs' folders are included.

    It needs no lock: an entry is read in one go, and a process that misses one compiles it.
    """
    found = []
    with suppress(OSError):
        for path in [*root.glob("*/*.kernel"), *root.glob(f"*/.*{UNFINISHED}")]:
            with suppress(OSError):
                status = path.stat()
                found.append(((time.time() - status.st_mtime) / 86400, status.st_size, path))
    total = 0
    for days, size, path in sorted(found):
        is_entry = bool(_ENTRY.fullmatch(path.name))
        total += size * is_entry
        is_outdated = is_entry and (total > MAX_BYTES or days > _MAX_UNUSED_DAYS)
        is_abandoned = path.suffix == UNFINISHED and days > 1
        if is_outdated or is_abandoned:
            with suppress(OSError):
                path.unlink()


def _arguments(signature: Any) -> Sequence[Any]:
    return numba.core.sigutils.normalize_signature(signature)[0]


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
