"""Keeping the machine code of a user's functions true to the values that they read now.

Numba builds the globals that a function reads into its code, and the code of its callees too. Left alone, a result
would depend on what happened to be compiled when. So the functions that a learner uses, and no others, are watched.
"""

import io
import re
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from fastcasc.compiler import reading
from fastcasc.compiler.identity import Identity


class _State(NamedTuple):
    digest: str
    outdated_callees: frozenset[int] = frozenset()  # their ids


# What each function read when it was compiled; or when we first met it, if it has no code yet.
_compiled_as: WeakKeyDictionary[Any, _State] = WeakKeyDictionary()
_lock = threading.RLock()


class Watch:
    """Takes the place of one function's `compile` and `recompile`, to note what it reads as it is compiled."""

    recompilations = 0  # of all watched functions

    def __init__(self, function: Any) -> None:
        self.version = self.refreshed = 0  # they differ if the user has called `recompile` since the last refresh
        self._function = function
        self._compile = function.compile
        self._recompile = function.recompile
        self._dropping_thread: int | None = None
        function.compile = self.compile
        function.recompile = self.recompile

    def compile(self, signature: Any) -> Any:
        function = self._function
        if self._dropping_thread == threading.get_ident():
            return None
        if signature not in function.signatures:
            _note_compilation(function)
        hits = function.stats.cache_hits.total()
        compiled = self._compile(signature)
        if function.stats.cache_hits.total() == hits:
            return compiled
        self._recompile()  # the code came from Numba's own cache, which does not notice a changed global
        return self._compile(signature)

    def recompile(self) -> None:
        self._recompile()
        Watch.recompilations += 1
        self.version = Watch.recompilations

    def drop_code(self) -> None:
        """Recompile for no signature. Code is compiled again when it is needed, which our cache may spare."""
        self._dropping_thread = threading.get_ident()
        try:
            self._recompile()
        finally:
            self._dropping_thread = None


def _watch_of(function: Any) -> Any:
    watch = getattr(function.recompile, "__self__", None)
    return watch if isinstance(watch, Watch) else None


class _Survey:
    """The present identities of some functions, and of all that they call."""

    def __init__(self, functions: Sequence[Any]) -> None:
        self.whole = Identity(*functions, frozen=True)
        self.each = {function: Identity(function, frozen=True) for function in self.whole.compiled + self.whole.plain}

    def is_current(self, function: Any) -> bool:
        """Whether any code that it has was compiled from what it reads now."""
        if function in _compiled_as:
            return _compiled_as[function].digest == self.each[function].digest
        return not getattr(function, "signatures", None)

    def state(self, function: Any) -> _State:
        callees = [other for other in self.each[function].compiled if other is not function and other.signatures]
        return _State(self.each[function].digest, frozenset(id(x) for x in callees if not self.is_current(x)))

    def outdated(self) -> list[Any]:
        """The functions that have changed since we saw them compiled, and their callers."""
        changed = {x for x in self.whole.compiled if x in _compiled_as and _compiled_as[x] != self.state(x)}
        return self.with_callers(changed)

    def with_callers(self, functions: set[Any]) -> list[Any]:
        return [function for function in self.whole.compiled if not functions.isdisjoint(self.each[function].compiled)]


def _note_compilation(function: Any) -> None:
    state = _Survey([function]).state(function)
    if not function.signatures:
        _compiled_as[function] = state
    elif _compiled_as.get(function, state) != state:
        _compiled_as[function] = _State("its signatures were compiled from different values")


def are_current(functions: Sequence[Any]) -> bool:
    """Whether compiling them now would give the code that their identity describes."""
    survey = _Survey(functions)
    may_load = any(function.stats.cache_path and not _watch_of(function) for function in survey.whole.compiled)
    return not may_load and not survey.outdated() and all(map(survey.is_current, survey.each))


def refresh(functions: Sequence[Any]) -> list[str]:
    """Compile again whatever they call that is outdated. Returns what may still be outdated, as phrases."""
    return _refresh(functions)[1]


def version_of(functions: Sequence[Any]) -> Any:
    """Refresh them, and give a value that changes whenever a loop around them must be built again."""
    whole = _refresh(functions)[0]
    return whole.digest, [_watch_of(function).version for function in whole.compiled]


def _refresh(functions: Sequence[Any]) -> tuple[Identity, list[str]]:
    with _lock:
        survey = _Survey(functions)
        compiled = survey.whole.compiled
        watches = [_watch_of(function) or Watch(function) for function in compiled]
        # If nobody saw what a function read when it was compiled, its code cannot be kept.
        unseen = {function for function in compiled if function.signatures and function not in _compiled_as}
        outdated = survey.with_callers({*survey.outdated(), *filter(_shows_an_old_value, unseen)})
        if outdated and all(watch.version == watch.refreshed for watch in watches):
            warnings.warn(
                f"a value that is read by {_names(outdated)} has changed, so that code is compiled again with the "
                "value as it is now. Call recompile() on it to say that you mean this",
                stacklevel=2,
            )
        _renew(survey.with_callers({*outdated, *unseen}))
        for watch in watches:
            watch.refreshed = watch.version
        for function in survey.each:
            _compiled_as.setdefault(function, survey.state(function))
        doubts = []
        if stuck := [function for function in survey.whole.plain if not survey.is_current(function)]:
            doubts.append(f"{_names(stuck)}, for which Numba may keep a global's earlier value")
            warnings.warn(f"this learner uses {doubts[-1]}: define it again, or restart Python", stacklevel=2)
        return survey.whole, doubts


def _shows_an_old_value(function: Any) -> bool:
    """Whether Numba's listing of its code has another value for a number that it reads. This only decides a warning."""
    function.inspect_types(file=(listing := io.StringIO()))
    now = function.py_func.__globals__ | reading.closure_of(function.py_func)
    built_in = re.findall(r"= (?:global|freevar)\((\w+): (.*)\)  ::", listing.getvalue())
    return any(type(now.get(name)) in (bool, int, float) and str(now[name]) != text for name, text in built_in)


def _renew(functions: Sequence[Any]) -> None:
    """All old code goes first, so that no function is compiled around an old callee."""
    for function in functions:
        _compiled_as.pop(function, None)
        if not reading.fixed_signatures(function):
            _watch_of(function).drop_code()
    for function in functions:
        function.recompile()


def _names(functions: Sequence[Any]) -> str:
    return ", ".join(function.__name__ for function in functions)
