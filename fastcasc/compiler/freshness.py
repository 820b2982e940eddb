"""Keeping the machine code of a user's functions true to their identity.

Numba builds the globals that a function reads into its code, and the code of its callees too. Left alone, a result
would depend on what happened to be compiled when, and so on the state of the cache.
"""

import threading
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from numba.core import caching, event

from fastcasc.compiler import reading
from fastcasc.compiler.identity import Identity


class _State(NamedTuple):
    digest: str
    outdated_callees: frozenset[int] = frozenset()  # their ids


_compiled_as: WeakKeyDictionary[Any, _State] = WeakKeyDictionary()  # or as first used, if our cache spared that
_lock = threading.RLock()


class Watch(caching.NullCache):
    """Stands in for a user's function's cache, which `recompile()` flushes. Numba's own would not notice a global."""

    recompilations = 0  # of all functions

    def __init__(self) -> None:
        self.version = self.refreshed = 0

    def flush(self) -> None:
        Watch.recompilations += 1
        self.version = Watch.recompilations


class _Survey:
    """Some functions and all that they call, as they are now."""

    def __init__(self, functions: Sequence[Any]) -> None:
        self.whole = Identity(*functions, frozen=True)
        self.each = {function: Identity(function, frozen=True) for function in self.whole.compiled + self.whole.plain}

    def is_current(self, function: Any) -> bool:
        """Whether any code that it has was compiled from what it reads now."""
        if function in _compiled_as:
            return _compiled_as[function].digest == self.each[function].digest
        return not getattr(function, "overloads", None)

    def state(self, function: Any) -> _State:
        callees = [other for other in self.each[function].compiled if other is not function and other.overloads]
        return _State(self.each[function].digest, frozenset(id(x) for x in callees if not self.is_current(x)))

    def outdated(self) -> list[Any]:
        """Those that have changed since we saw them compiled, and their callers."""
        changed = {x for x in self.whole.compiled if x in _compiled_as and _compiled_as[x] != self.state(x)}
        return self.with_callers(changed)

    def with_callers(self, functions: set[Any]) -> list[Any]:
        return [function for function in self.whole.compiled if not functions.isdisjoint(self.each[function].compiled)]


class _Recorder(event.Listener):
    """Sees every compilation, also of a function that the user calls before any learner does."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if reading.root_of(function.__module__) in reading.CORE:
            return
        survey = _Survey([function])
        if function in survey.each:
            state = survey.state(function)
            _compiled_as.setdefault(function.py_func, _State(Identity(function.py_func, frozen=True).digest))
            if not function.overloads:
                _compiled_as[function] = state
            elif _compiled_as.get(function, state) != state:
                _compiled_as[function] = _State("its signatures differ")

    def on_end(self, _: Any) -> None:
        return


event.register("numba:compile", _Recorder())


def are_current(functions: Sequence[Any]) -> bool:
    """Whether compiling them now would give the code that their identity describes."""
    survey = _Survey(functions)
    may_load = any(isinstance(function._cache, caching.FunctionCache) for function in survey.whole.compiled)
    return not may_load and not survey.outdated() and all(map(survey.is_current, survey.each))


def refresh(functions: Sequence[Any]) -> list[str]:
    """Compile again whatever they call that is outdated. Returns the doubts that are left."""
    return _refresh(functions)[1]


def version_of(functions: Sequence[Any]) -> Any:
    """Refresh them, and give a value that changes whenever a loop around them must be built again."""
    whole = _refresh(functions)[0]
    return whole.digest, [function._cache.version for function in whole.compiled]


def _refresh(functions: Sequence[Any]) -> tuple[Identity, list[str]]:
    with _lock:
        survey = _Survey(functions)
        compiled = survey.whole.compiled
        outdated = survey.outdated()
        unwatched = [function for function in compiled if not isinstance(function._cache, Watch)]
        for function in unwatched:
            function._cache = Watch()
        if outdated and all(function._cache.version == function._cache.refreshed for function in compiled):
            warnings.warn(
                f"a value that is read by {_names(outdated)} has changed, so that code is compiled again with the "
                "value as it is now. Call recompile() on it to say that you mean this",
                stacklevel=2,
            )
        loaded_by_numba = [function for function in unwatched if function.stats.cache_hits]
        _recompile(survey.with_callers({*outdated, *loaded_by_numba}))
        for function in compiled:
            function._cache.refreshed = function._cache.version
        for function in survey.each:
            if function not in _compiled_as and survey.is_current(function):
                _compiled_as[function] = survey.state(function)
        doubts = []
        if unseen := [function for function in compiled if not survey.is_current(function)]:
            doubts.append(f"{_names(unseen)}, compiled before fastcasc was imported")
        if stuck := [function for function in survey.whole.plain if not survey.is_current(function)]:
            doubts.append(f"{_names(stuck)}, for which Numba may keep a global's earlier value")
            warnings.warn(f"this learner uses {doubts[-1]}: define it again, or restart Python", stacklevel=2)
        return survey.whole, doubts


def _recompile(functions: Sequence[Any]) -> None:
    """Only those with fixed signatures are compiled at once: our cache may have a loop with the others in it."""
    for function in functions:
        _compiled_as.pop(function, None)
        if function._can_compile:
            function._reset_overloads()
    for function in functions:
        function.recompile()


def _names(functions: Sequence[Any]) -> str:
    return ", ".join(function.__name__ for function in functions)
