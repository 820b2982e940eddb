"""Letting many instances share one reading of a file."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

Result = TypeVar("Result")

_lock = threading.RLock()
_results: dict[Hashable, Any] = {}
_open_blocks = 0


@contextmanager
def reading_once() -> Iterator[None]:
    """In this block a file is parsed once, however many instances are built from it, on whichever thread."""
    global _open_blocks
    with _lock:
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _results.clear()


def _once(key: Hashable, compute: Callable[[], Result]) -> Result:
    """`compute()`, or inside `reading_once` its earlier result for this key."""
    with _lock:
        if _open_blocks:
            if key not in _results:
                _results[key] = compute()
            return _results[key]
    return compute()


def read_table(kind: ModuleType, source: Any, arguments: Mapping[str, Any]) -> Any:
    """The table that `kind`, a module of `fastcasc.tables`, makes of a source, by the options among `arguments`."""
    from fastcasc.tables.options import Options
    from fastcasc.tables.reader import read

    options = Options(**{field.name: arguments[field.name] for field in fields(Options) if field.name in arguments})
    if not isinstance(source, str | os.PathLike):
        return read(source, kind.SCHEMA, options, kind.interpret, [])
    path = Path(source).expanduser()
    status = path.stat()
    file = path.resolve(), status.st_mtime_ns, status.st_size
    parsed: list[Any] = _once((file, repr(options.columns), options.separator, options.encoding), list)
    return _once((file, kind, repr(options)), lambda: read(source, kind.SCHEMA, options, kind.interpret, parsed))
