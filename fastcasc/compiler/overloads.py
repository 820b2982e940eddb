"""The identity of a user's code with its `@overload`s, which no global leads to."""

import inspect
import re
import sys
from collections.abc import Collection
from typing import Any

from fastcasc.compiler.identity import Identity
from fastcasc.compiler.mode import backend

_EXTENDING = re.compile(r"\b(overload(_method|_attribute|_classmethod)?|lower_(builtin|cast|getattr))\(")


def whole_identity(*values: Any, own: Collection[str]) -> Identity:
    """Numba's public interface cannot list overloads. So there, code that may have one gets a doubt."""
    identity = Identity(*values, own=own, added=backend.extensions)
    if backend.extensions is None and identity.compiled and _may_overload(identity):
        identity.doubts.append("what may be an @overload, which cannot be followed on this Numba")
    return identity


def _may_overload(identity: Identity) -> bool:
    try:
        return any(_EXTENDING.search(inspect.getsource(sys.modules[name])) for name in identity.modules)
    except (KeyError, OSError, TypeError):  # a notebook has no text, so any plain function may stand for an overload
        return bool(Identity(*identity.compiled, frozen=True).plain)
