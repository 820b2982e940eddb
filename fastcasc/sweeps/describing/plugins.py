"""Finding and loading the user's own learners and instances that a sweep names."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastcasc.learners import Learner
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.digests import note_as_loaded
from fastcasc.sweeps.describing.digests import source_digest as source_digest
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.sources import read_sources, run_sources


def is_plugin(kind: Any) -> bool:
    """Whether `kind` is the user's code: a class or function, "file.py:name" or "package.module:name"."""
    return callable(kind) or (isinstance(kind, str) and ":" in kind)


def kind_name(kind: Any) -> str:
    if isinstance(kind, str):
        return kind.rpartition(":")[2]
    return getattr(getattr(kind, "func", kind), "__name__", type(kind).__name__)


def learner_class(kind: Any, folder: Path) -> type[Learner]:
    found = _find(kind, folder)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise ValueError(f"kind {kind!r} is not a subclass of fastcasc.Learner")
    if isinstance(kind, str):
        note_as_loaded(found)
    return found


def instance_function(kind: Any, folder: Path) -> Callable[..., Any]:
    found = _find(kind, folder)
    if not callable(found):
        raise ValueError(f"kind {kind!r} is not a function")
    return found


def build_instance(function: Callable[..., Any], /, **arguments: Any) -> CascadingMDP:
    try:
        mdp = function(**arguments)
    except FAILURES as error:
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
        if where.endswith(".py"):
            module = run_sources(read_sources(folder / Path(where).expanduser()))
        else:
            module = importlib.import_module(where)
    except FAILURES as error:
        cause = f"{type(error).__name__}: {error}" if isinstance(error, OSError | SyntaxError) else error_text(error)
        raise ValueError(f"kind {kind!r} does not load: {cause}") from error
    if not hasattr(module, name):
        raise ValueError(f"kind {kind!r} does not load: {where} defines no {name!r}")
    return getattr(module, name)
