"""Ctrl-C and SIGTERM during compilation.

LLVM calls back into Python, and an exception that a signal handler raises there is printed and dropped, with the
compiled code left incomplete. So handlers wait until the piece or the entry under way is compiled.
"""

import atexit
import ctypes
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

from llvmlite.binding import ffi

_waiting: list[Callable[[], Any]] = []  # the calls of handlers that were held back


def deliver_signals() -> None:
    """Call the handlers that were held back. If one raises, the rest are dropped, or they would hit a later call."""
    if _waiting and threading.current_thread() is threading.main_thread():
        due = _waiting.copy()
        _waiting.clear()
        for handler in due:
            handler()


def _set_handler(number: int, handler: Any) -> None:
    """Change Python's handler alone. `signal.signal` also replaces the system's, which may be a C library's."""
    if os.name != "posix":
        signal.signal(number, handler)
        return
    sigaction = ctypes.CDLL(None).sigaction
    action = (ctypes.c_uint64 * 64)()  # room for any system's struct
    is_known = sigaction(int(number), None, action) == 0
    try:
        signal.signal(number, handler)
    finally:
        if is_known:
            sigaction(int(number), action, None)


def call_with_deferred_signals(function: Callable[..., Any], *arguments: Any) -> Any:
    if threading.current_thread() is not threading.main_thread():  # handlers run on no other
        return function(*arguments)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    in_python: dict[int, Any] = {number: handler for number, handler in handlers.items() if callable(handler)}
    try:
        for number in in_python:
            _set_handler(number, lambda number, frame: _waiting.append(partial(in_python[number], number, frame)))
        return function(*arguments)
    finally:
        for number, handler in in_python.items():
            _set_handler(number, handler)
        deliver_signals()


@cache
def leave_llvm_before_exit() -> None:
    """Call this if a thread is left running. Exit destroys LLVM's globals, which would crash it if it is compiling."""
    with suppress(AttributeError):  # another llvmlite may keep its lock elsewhere
        atexit.register(ffi.lib._lock.__enter__)  # waits for the call under way, and lets no other begin
