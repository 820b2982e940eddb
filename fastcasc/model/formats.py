"""A model as a header and named arrays, for its file and its pickle. docs/store.md describes the formats.

A model gets the lowest format that holds it, so that only a release that would drop something refuses the file.
Format 1 has dense transitions, and 2 sparse ones. Format 3 adds features of the items. Format 4 adds the compact form,
click models and features of the states.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from fastcasc.model import compact
from fastcasc.model.click_model import CASCADE, ClickModel
from fastcasc.model.compact import Compact, Entries
from fastcasc.model.rows import Rows
from fastcasc.model.task import Task

NEWEST = 4
DENSE_FILE_CELLS = 2**22  # up to this size a saved model has a dense table
OF_THE_TASK = "horizon", "max_items", "start", "item_features", "state_features"
_OF_ROWS = Rows._fields[:-1]
_OF_THE_FORM = "base", "divisor", "item_move", "stay"
_OF_THE_USER = tuple(field.name for field in fields(ClickModel))

Stored = Mapping[str, Any]


def arrays_of(form: Compact, task: Task, click_model: ClickModel) -> dict[str, Any]:
    """Return the named arrays that store a model in its compact form."""
    arrays = {f"entry_{name}": array for name, array in form.entries._asdict().items()}
    arrays |= {name: getattr(form, name) for name in _OF_THE_FORM}
    arrays |= {name: getattr(form.moves, name) for name in _OF_ROWS}
    return arrays | {"reward": task.rewards, "reward_row": task.reward_row} | _extras(task, click_model)


def _extras(task: Task, click_model: ClickModel) -> dict[str, Any]:
    arrays = {name: getattr(task, name) for name in ("start", "item_features", "state_features")}
    if click_model != CASCADE:
        arrays |= {name: getattr(click_model, name) for name in _OF_THE_USER}
    return {name: array for name, array in arrays.items() if array is not None}


def stored(mdp: Any, is_portable: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header and the arrays that store a model.

    is_portable: whether a small model gets its dense table, which any release and plain NumPy can read.
    """
    form = mdp.form
    is_small = form.n_pairs * form.n_states <= DENSE_FILE_CELLS and form.is_tabular
    is_dense = "_was_dense" in vars(mdp) or (is_portable and is_small)
    if is_dense or (form.is_tabular and len(form.stay) == form.n_pairs):
        arrays = {"attraction": mdp.attraction, "reward": mdp.reward} | _extras(mdp.task, mdp.click_model)
        arrays |= {"transition": mdp.transition} if is_dense else {name: getattr(mdp.rows, name) for name in _OF_ROWS}
    else:
        arrays = arrays_of(form, mdp.task, mdp.click_model)
    if arrays.keys() & {"entry_item", "state_features", "attention"}:
        version = 4
    else:
        version = 3 if "item_features" in arrays else 1 if is_dense else 2
    plain = {name: getattr(mdp, name) for name in ("horizon", "max_items", "state_labels", "item_labels")}
    return {"kind": "CascadingMDP", "format": version, **plain}, arrays


def is_compact(stored: Stored) -> bool:
    return stored["format"] >= 4 and "attraction" not in stored


def table_arguments(stored: Stored) -> dict[str, Any]:
    """Return the arguments of `CascadingMDP` for a model that was stored as tables."""
    arguments = {"state_features": None, **stored, "click_model": click_model_of(stored)}
    if stored["format"] != 3:
        arguments.setdefault("item_features", None)
    if stored["format"] > 1 and "transition" not in stored:
        arguments["transition"] = _rows(stored, len(np.atleast_1d(stored["attraction"])))
    return arguments


def compact_parts(stored: Stored) -> tuple[Compact, Task]:
    features = stored.get("item_features"), stored.get("state_features")
    known = stored["horizon"], stored["max_items"], stored["start"], *features
    task = Task(stored["reward"], *known, reward_row=stored["reward_row"])
    entries = Entries._make(stored[f"entry_{name}"] for name in Entries._fields)
    form = Compact(entries, moves=_rows(stored, task.n_states), **{name: stored[name] for name in _OF_THE_FORM})
    if form.stay.dtype == np.int64:  # as release 0.4 stored a model of one user
        form = form._replace(stay=form.stay.astype(np.float64))
    if (form.divisor.shape, form.base.shape) != ((task.n_states,), (task.n_items,)):
        raise ValueError("the model's entries and its rewards are for different sizes")
    return compact.checked(form), task


def click_model_of(stored: Stored) -> ClickModel:
    if not stored.keys() & set(_OF_THE_USER):
        return CASCADE
    return ClickModel(**{name: stored[name] for name in _OF_THE_USER})


def _rows(stored: Stored, n_states: int) -> Rows:
    return Rows._make([*(stored[name] for name in _OF_ROWS), n_states])
