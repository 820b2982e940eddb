"""Users' compiled functions, as the loops call them."""

from typing import Any

import numba


def is_compiled(hook: Any) -> bool:
    """Whether a loop can call it: it is one of ours, or a function under `numba.njit`."""
    is_users = callable(hook) if numba.config.DISABLE_JIT else numba.extending.is_jitted(hook)
    return is_users or getattr(hook, "__module__", "").startswith("fastcasc.")


def callable_from_loop(hook: Any) -> Any:
    """A user's function would inherit the loop's ban on allocation and its silent 0/0; give it Numba's defaults."""
    if not numba.extending.is_jitted(hook):
        return hook

    def with_runtime(*arguments: Any) -> Any:
        return hook(*arguments)

    return numba.njit(_nrt=True, error_model="python", forceinline=False)(with_runtime)
