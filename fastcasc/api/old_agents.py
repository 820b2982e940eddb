"""Agents pickled by releases 0.1 and 0.2, which wrote out their internal tuples, functions and all.

Pickle looks those up by name before an Agent has a say, so importing this module makes every such name lead somewhere.
`upgraded` then reads the tuples by their positions in those releases.
"""

import functools
import sys
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from fastcasc.api.learning.stored import Stored, stored_counts
from fastcasc.compiler.tuples import named_parts
from fastcasc.kernels import Workspace
from fastcasc.learners.kinds import is_python
from fastcasc.learners.shortcuts.wrapped import is_planner


class _Gone(tuple[Any, ...]):
    """Stands for a class or function that is no more."""

    def __new__(cls, *fields: Any) -> "_Gone":
        return super().__new__(cls, fields)


# Modules of 0.1, and those that have their public names now. A user's pickled functions name them too.
_GONE_MODULES = {
    "kernels.bestperm": "kernels.best_lists",
    **dict.fromkeys(["kernels.board", "kernels.tally"], "kernels"),
    **dict.fromkeys(
        ["kernels.estimates", "kernels.ledger", "kernels.lists", "learners.optimism", "learners.shelf"], ""
    ),
}
_GONE_NAMES = (
    "kernels.board.Agenda kernels.estimates.Estimates kernels.kl.Batch kernels.ledger.Ledger kernels.lists.Search "
    "kernels.loop.Mind learners.base._has_room learners.flat.Catalogue learners.interval_vi.Intervals "
    "learners.optimism.Constants learners.optimism.Outlook learners.shelf.Shelf"
)
_OTHER_FIELDS = (
    "kernels.best_lists.Workspace kernels.loop.Hooks learners.adapt_bpi.Memory learners.adapt_vi.Memory "
    "learners.cascading_bpi.Memory learners.cascading_psrl.Memory learners.cascading_vi.Memory "
    "learners.interval_vi.Memory"
)


def _take_any_fields(kind: Any) -> None:
    new, count = kind.__new__, len(kind._fields)

    @functools.wraps(new)  # Numba reads the signature
    def with_any_fields(cls: Any, *fields: Any, **named: Any) -> Any:
        return new(cls, *fields, **named) if named or len(fields) == count else tuple.__new__(cls, fields)

    kind.__new__ = staticmethod(with_any_fields)


def _restore_names() -> None:
    for old, new in _GONE_MODULES.items():
        module = sys.modules[f"fastcasc.{old}"] = ModuleType(f"fastcasc.{old}")
        names = vars(import_module(f"fastcasc.{new}")) if new else {}
        vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})
    for place, _, name in (path.rpartition(".") for path in _GONE_NAMES.split()):
        setattr(import_module(f"fastcasc.{place}"), name, _Gone)
    for place, _, name in (path.rpartition(".") for path in _OTHER_FIELDS.split()):
        _take_any_fields(getattr(import_module(f"fastcasc.{place}"), name))


_restore_names()


def upgraded(old: dict[str, Any]) -> Stored:
    """Version 1 of an Agent's state. Neither release kept the number of episodes."""
    is_first = "_mind" in old
    memory, seen, plan, rng = old["_mind"] if is_first else old["_learning"].state
    learning = {"counts": _counts(seen), "rng": rng}
    if is_python(old["learner"]):
        learning |= {"memory": old["_learning"]._memory, "rng": old["_learning"]._rng}
    else:
        pairs = seen.changed[: seen.n_changed[0]]
        learning["memory"] = dict(_parts("memory", memory, is_first))
        learning["plan"] = dict(_parts("plan", plan, is_first))
        learning["changed"] = np.column_stack([pairs, seen.before[tuple(pairs.T)]])
    internal = "learner", "task", "_hooks", "_mind", "_learning", "_is_built_in", "_step_type", "_is_long"
    attributes = {name: value for name, value in old.items() if name not in internal}
    state = {"version": 1, "learner": old["learner"], "task": old["task"], "episodes": None, "learning": learning}
    return state | {"policy": None, "unplanned": 0, "attributes": attributes}


def _counts(seen: Any) -> Stored:
    if seen.successors is not None:
        return stored_counts(seen)
    moves = np.column_stack([np.argwhere(seen.transitions), seen.transitions[seen.transitions > 0]])
    return {"examined": seen.examined, "moves": moves}


def _parts(name: str, value: Any, is_first: bool) -> Iterator[tuple[str, Any]]:
    if is_planner(value):
        yield name, _planner(value, is_first)
    elif not isinstance(value, tuple):
        yield name, value
    elif not isinstance(value, Workspace):
        for part in named_parts(name, value):
            yield from _parts(*part, is_first)


def _planner(memory: Any, is_first: bool) -> Stored:
    kind = type(memory).__module__.rpartition(".")[2]
    if kind == "interval_vi":
        return {"log_term": memory[-1]}
    if kind not in ("cascading_vi", "cascading_bpi", "adapt_vi", "adapt_bpi"):
        return {}
    is_flat = kind.startswith("adapt")
    if not is_first:
        log_term, scale = memory[1][4:6]
    elif kind.endswith("bpi"):
        log_term, scale = memory[3 - is_flat : 5 - is_flat]
    else:
        twice_the_scale, _, log_term, _ = memory[3 - is_flat]
        scale = twice_the_scale / 2
    planner = {"log_term": log_term, "scale": scale}
    if is_flat:
        seen, earned = memory[0][1:3] if is_first else memory[0][:2]
        planner |= {"lists": _counts(seen), "earned": earned}
    return planner
