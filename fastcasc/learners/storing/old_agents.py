"""Read Agents that earlier releases pickled. The code that knows those forms is here and in `nested_memories.py`.

Releases 0.1 and 0.2 wrote out their internal tuples, functions and all. Pickle looks those up by name before an Agent
has a say, so importing this module makes every such name lead somewhere. The tuples are then read by their positions.
Version 1 of the state, in release 0.3, held a step learner's counts as its kernels did.
"""

import functools
import sys
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from fastcasc.compiler.tuples import named_parts
from fastcasc.kernels import Workspace
from fastcasc.kernels.counts import changes_of
from fastcasc.kernels.pools import Pool, rows_in
from fastcasc.kernels.successors import Successors
from fastcasc.learners import PooledVI, StepLearner, myopic
from fastcasc.learners.kinds import is_python
from fastcasc.learners.storing.arrays import Stored, stored_counts
from fastcasc.learners.storing.nested_memories import KEPT_SINCE_VERSION_1
from fastcasc.learners.wrapped import is_planner


class _Gone(tuple[Any, ...]):
    """Stands for a class or function that is no more."""

    def __new__(cls, *fields: Any) -> "_Gone":
        return super().__new__(cls, fields)


# Each removed module maps to the one that now has its public names, if any. A user's pickled functions name them too.
_GONE_MODULES = {
    "kernels.bestperm": "kernels.best_lists",
    **dict.fromkeys(["kernels.board", "kernels.tally"], "kernels"),
    **dict.fromkeys(
        ["kernels.estimates", "kernels.ledger", "kernels.lists", "learners.optimism", "learners.shelf"], ""
    ),
    "learners.shortcuts.lists_in_lanes": "",
}
_GONE_NAMES = (
    "kernels.board.Agenda kernels.estimates.Estimates kernels.kl.Batch kernels.ledger.Ledger kernels.lists.Search "
    "kernels.loop.Mind learners.base._has_room learners.flat.Catalogue learners.interval_vi.Intervals "
    "learners.optimism.Constants learners.optimism.Outlook learners.shelf.Shelf "
    "learners.python.EpisodeLog learners.python._log_step learners.python._has_room "
    "learners.shortcuts.lists_in_lanes.Columns learners.extreme_rows.Ranking"
)
_OTHER_FIELDS = (
    "kernels.successors.Successors "
    "kernels.best_lists.Workspace kernels.loop.Hooks learners.adapt_bpi.Memory learners.adapt_vi.Memory "
    "learners.cascading_bpi.Memory learners.cascading_psrl.Memory learners.cascading_vi.Memory "
    "learners.interval_vi.Memory learners.items.Items learners.cascade_klucb.Memory"
)
_STILL_KEPT = [f"memory{end}" for end in KEPT_SINCE_VERSION_1]


def _take_any_fields(kind: Any) -> None:
    new = kind.__new__
    count = len(kind._fields)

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
    vars(myopic)["Ranking"] = myopic.DenseScores


_restore_names()


def upgraded(state: dict[str, Any]) -> Stored:
    """Any Agent's state, as today's code reads it."""
    if "_mind" in state or "_learning" in state:
        state = _from_tuples(state)
    if state["version"] == 1 and isinstance(state["learner"], StepLearner):
        return state | {"learning": _step_learning(state)}
    if state["version"] == 2 and isinstance(state["learner"], StepLearner):
        return state | {"learning": state["learning"] | {"version_2_memory": state["learning"]["memory"]}}
    return state


def _step_learning(state: Stored) -> Stored:
    learner = state["learner"]
    old = state["learning"]
    arrays = old["counts"] or old["memory"]
    name = next(key for key in arrays if key.endswith(".pairs.block")).removesuffix("pairs.block")
    seen = {key.removeprefix(name): array for key, array in arrays.items() if key.startswith(name)}
    learning = {"examinations": _examinations(seen), "moves": _moves(seen), "memory": old["memory"], "rng": old["rng"]}
    learning["version_1_memory"] = old["memory"]
    if not is_python(learner) and hasattr(learner, "_kept"):
        kept = {key.rpartition(".")[2]: array for key, array in old["memory"].items() if key in _STILL_KEPT}
        learning |= {"memory": kept, "revision": None if isinstance(learner, PooledVI) else 1}
    return learning


def _examinations(seen: Stored) -> np.ndarray:
    """Read version 1's examinations. Each eight items of a state had a block, which began with those counts."""
    state, group = np.nonzero(seen["pairs.block"])
    examined = seen["pairs.table"][seen["pairs.block"][state, group], :8].astype(np.int64)
    index, lane = np.nonzero(examined)
    return np.column_stack([state[index], 8 * group[index] + lane, examined[index, lane]])


def _moves(seen: Stored) -> np.ndarray:
    """Read version 1's transitions. Each eight items had a run of entries, each a next state and eight counts."""
    extents = np.column_stack([seen["successors.first"], seen["successors.length"]])
    group, entry = rows_in(extents)
    times = seen["successors.counts"].reshape(-1, 8)[entry].astype(np.int64)
    index, lane = np.nonzero(times)
    state, item = divmod(8 * group[index] + lane, 8 * len(extents) // len(seen["visits"]))
    return np.column_stack([state, item, seen["successors.next_state"][entry[index]], times[index, lane]])


def _from_tuples(old: dict[str, Any]) -> Stored:
    """Convert the tuples of release 0.1 or 0.2 to version 1 of the state. Neither kept the number of episodes."""
    is_first = "_mind" in old
    memory, seen, plan, rng = old["_mind"] if is_first else old["_learning"].state
    learning = {"counts": _counts(seen), "rng": rng}
    if is_python(old["learner"]):
        learning |= {"memory": old["_learning"]._memory, "rng": old["_learning"]._rng}
    else:
        learning["memory"] = dict(_parts("memory", memory, is_first))
        learning["plan"] = dict(_parts("plan", plan, is_first))
        learning["changed"] = changes_of(seen)
    internal = "learner", "task", "_hooks", "_mind", "_learning", "_is_built_in", "_step_type", "_is_long"
    attributes = {name: value for name, value in old.items() if name not in internal}
    state = {"version": 1, "learner": old["learner"], "task": old["task"], "episodes": None, "learning": learning}
    return state | {"policy": None, "unplanned": 0, "attributes": attributes}


def _counts(seen: Any) -> Stored:
    if seen.successors is not None:
        return stored_counts(seen._replace(successors=_successors(*seen.successors)))
    moves = np.column_stack([np.argwhere(seen.transitions), seen.transitions[seen.transitions > 0]])
    return {"examined": seen.examined, "moves": moves}


def _successors(
    first: Any, length: Any, members: Any, clicked: Any, n_clicked: Any, next_state: Any, counts: Any, *_: Any
) -> Successors:
    """Today's form of release 0.2's tuple, as far as `stored_counts` reads it."""
    next_states = Pool(next_state[:, None], np.zeros(3, np.int64))
    numbers = next_states._replace(table=counts.reshape(-1, 8))
    extents = np.column_stack([first, length])
    return Successors(extents, members, clicked, n_clicked, next_states, numbers, numbers, 0, False)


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
    log_term, scale = _first_constants(kind, memory) if is_first else memory[1][4:6]
    planner = {"log_term": log_term, "scale": scale}
    if is_flat:
        lists = memory[0]
        seen, earned = lists[1:3] if is_first else lists[:2]
        planner |= {"lists": _counts(seen), "earned": earned}
    return planner


def _first_constants(kind: str, memory: Any) -> tuple[float, float]:
    """Return the log term L and the bonus scale c from a planner's memory of release 0.1."""
    at = 2 if kind.startswith("adapt") else 3
    if kind.endswith("bpi"):
        return memory[at], memory[at + 1]
    twice_the_scale, _, log_term, _ = memory[at]
    return log_term, twice_the_scale / 2
