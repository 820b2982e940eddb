"""Ctrl-C and SIGTERM during compilation.

LLVM calls back into Python, and an exception that a signal handler raises there is printed and dropped, with the
compiled code left incomplete. So handlers wait for the start of Numba's next compiler pass.
"""

import atexit
import ctypes
import os
import signal
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite.binding import ffi
from numba.core import event


class _DeferredSignals(event.Listener):
    def __init__(self) -> None:
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        self.handlers: dict[int, Any] = {number: handler for number, handler in handlers.items() if callable(handler)}
        self.received: list[tuple[int, Any]] = []

    def deliver(self, _: Any = None) -> None:
        while self.received and threading.current_thread() is threading.main_thread():
            number, frame = self.received.pop(0)
            self.handlers[number](number, frame)

    on_start = deliver

    def on_end(self, _: Any) -> None:
        return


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
    signals = _DeferredSignals()
    try:
        for number in signals.handlers:
            _set_handler(number, lambda *given: signals.received.append(given))
        with event.install_listener("numba:run_pass", signals):
            return function(*arguments)
    finally:
        for number, handler in signals.handlers.items():
            _set_handler(number, handler)
        signals.deliver()


@cache
def leave_llvm_before_exit() -> None:
    """For when a thread is left behind. Exit destroys LLVM's globals, and would crash one that is compiling."""
    atexit.register(ffi.lib._lock.__enter__)  # waits for the call under way, and lets no other begin
