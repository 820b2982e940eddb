"""Letting many instances share one reading of a file."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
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


def once(key: Hashable, compute: Callable[[], Result]) -> Result:
    """`compute()`, or inside `reading_once` its earlier result for this key."""
    with _lock:
        if _open_blocks:
            if key not in _results:
                _results[key] = compute()
            return _results[key]
    return compute()
