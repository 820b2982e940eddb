"""Users' own learners and instances in a sweep: finding them, and noticing when a learner's code changes."""

import hashlib
import importlib
import inspect
import sys
import sysconfig
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fastcasc.learners import BUILT_IN, Learner
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.errors import error_text
from fastcasc.sweeps.describing.sources import read_sources, run_sources, sources_of


def is_plugin(kind: Any) -> bool:
    """Whether it is the object itself, "file.py:name" or "package.module:name"."""
    return callable(kind) or (isinstance(kind, str) and ":" in kind)


def kind_name(kind: Any) -> str:
    if isinstance(kind, str):
        return kind.rpartition(":")[2]
    return getattr(getattr(kind, "func", kind), "__name__", type(kind).__name__)


def learner_class(kind: Any, folder: Path) -> type[Learner]:
    found = _find(kind, folder)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise ValueError(f"kind {kind!r} is not a subclass of fastcasc.Learner")
    return found


def instance_function(kind: Any, folder: Path) -> Callable[..., Any]:
    found = _find(kind, folder)
    if not callable(found):
        raise ValueError(f"kind {kind!r} is not a function")
    return found


def build_instance(function: Callable[..., Any], /, **arguments: Any) -> CascadingMDP:
    try:
        mdp = function(**arguments)
    except Exception as error:
        seed = f" with seed {arguments['seed']!r}" if "seed" in arguments else ""
        raise ValueError(f"{kind_name(function)} failed{seed}: {error_text(error)}") from error
    if not isinstance(mdp, CascadingMDP):
        raise ValueError(f"{kind_name(function)} must return a fastcasc.CascadingMDP, not {type(mdp).__name__}")
    return mdp


def _find(kind: Any, folder: Path) -> Any:
    if not isinstance(kind, str):
        return kind
    where, _, name = kind.rpartition(":")
    try:
        is_file = where.endswith(".py")
        module = (
            run_sources(read_sources(folder / Path(where).expanduser())) if is_file else importlib.import_module(where)
        )
    except Exception as error:
        cause = f"{type(error).__name__}: {error}" if isinstance(error, OSError | SyntaxError) else error_text(error)
        raise ValueError(f"kind {kind!r} does not load: {cause}") from error
    if not hasattr(module, name):
        raise ValueError(f"kind {kind!r} does not load: {where} defines no {name!r}")
    return getattr(module, name)


def modules_of(kind: type[Learner]) -> list[str]:
    """The user's modules that define a learner, its bases and its compiled functions."""
    parts = [*kind.__mro__[:-1], *(getattr(kind, hook, Learner) for hook in ("plan", "observe", "outgrown"))]
    return sorted({part.__module__ for part in parts if not part.__module__.startswith("fastcasc.")})


@cache
def source_digest(kind: type[Learner]) -> str | None:
    """SHA-256 of those modules and of what they import from beside them; None for a learner of ours."""
    if kind in BUILT_IN.values():
        return None
    return hashlib.sha256("".join(dict.fromkeys(map(_code_of, modules_of(kind)))).encode()).hexdigest()


def _code_of(name: str) -> str:
    if sources := sources_of(name):
        return sources.content
    try:
        module = sys.modules[name]
        text, path = inspect.getsource(module), Path(inspect.getfile(module))
        is_script = not module.__package__ and not path.is_relative_to(sysconfig.get_path("purelib"))
        return read_sources(path).content if is_script else text
    except (OSError, TypeError, KeyError, SyntaxError):  # a notebook's code cannot be compared, so it is always new
        return uuid.uuid4().hex
