"""Work on daemon threads, so that Ctrl-C takes effect even in the middle of a long plan."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


def in_background(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Call a function on a daemon thread. Python would wait for a ThreadPoolExecutor's threads before it exits."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future
