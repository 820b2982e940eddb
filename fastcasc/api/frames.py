"""Policies and counts in the model's own labels, as pandas tables and as short text."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import printable
from fastcasc.model.mdp import CascadingMDP, Counts

if TYPE_CHECKING:
    from pandas import DataFrame

Labels = tuple[str, ...] | None
Columns = dict[str, Any]
_SHOWN_STATES = 5
_SHOWN_ITEMS = 5
_LABEL_WIDTH = 24


class Labelled(Protocol):
    """Anything that has a model's labels: the model itself, or a result of it."""

    @property
    def state_labels(self) -> Labels: ...

    @property
    def item_labels(self) -> Labels: ...


def policy_frame(mdp: CascadingMDP, policy: ArrayLike) -> "DataFrame":
    """A policy (H, S, m), or (S, m) for all steps, in the model's labels: a row for each step and state."""
    checks.instance_of("mdp", mdp, CascadingMDP)
    shape = mdp.task.policy_shape
    lists = checks.item_lists("policy", policy, shape[checks.numeric("policy", policy).ndim == 2 :], mdp.n_items)
    return frame(policy_columns(mdp, np.broadcast_to(lists, shape), {}))


def frame(columns: Columns) -> "DataFrame":
    import pandas

    return pandas.DataFrame(columns)


def policy_columns(labels: Labelled, policy: Ints, values: Mapping[str, Floats]) -> Columns:
    """Return a policy's columns: step, state, items (a tuple), and one for each array (H+1, S) of `values`."""
    horizon, n_states, max_items = policy.shape
    checks.fits_in_memory("the table of a policy", horizon * n_states * (100 + 48 * max_items))
    step, state = np.divmod(np.arange(horizon * n_states), n_states)
    items = [tuple(_named(labels.item_labels, row[row >= 0]).tolist()) for row in policy.reshape(-1, max_items)]
    columns = {"step": step, "state": _named(labels.state_labels, state), "items": items}
    return columns | {name: array[:horizon].ravel() for name, array in values.items()}


def count_columns(labels: Labelled, counts: Counts) -> Columns:
    """Return the columns state, item, examined and clicks: for all pairs if they fit, or else for those examined."""
    n_states, n_items = counts.shape
    state, item, times = counts.examinations.T
    seen = state * n_items + item
    pairs = np.arange(n_states * n_items) if 96 * n_states * n_items <= checks.memory_limit() else seen
    examined, clicks = np.zeros((2, len(pairs)), np.int64)
    examined[np.searchsorted(pairs, seen)] = times
    state, item, _, times = counts.moves[counts.moves[:, 1] < n_items].T
    np.add.at(clicks, np.searchsorted(pairs, state * n_items + item), times)
    state, item = divmod(pairs, n_items)
    names = {"state": _named(labels.state_labels, state), "item": _named(labels.item_labels, item)}
    return names | {"examined": examined, "clicks": clicks}


def policy_text(labels: Labelled, policy: Ints, values: Mapping[str, Floats]) -> str:
    """Describe a policy for a repr: its sizes, and the first step's lists in the first few states."""
    horizon, n_states, max_items = policy.shape
    rows = [["state", *values, "items"]]
    for state, row in enumerate(policy[0, :_SHOWN_STATES]):
        items = [shortened(name) for name in _named(labels.item_labels, row[row >= 0][:_SHOWN_ITEMS])]
        items += ["..."] * bool((row[_SHOWN_ITEMS:] >= 0).any())
        numbers = [f"{array[0, state]:.6g}" for array in values.values()]
        rows.append(
            [shortened(labels.state_labels[state] if labels.state_labels else state), *numbers, ", ".join(items)]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    head = f"{n_states:,} state{'s' * (n_states != 1)}, horizon={horizon}, max_items={max_items}. At step 0:"
    return "\n".join([head, *lines, *["  ..."] * (n_states > _SHOWN_STATES)])


def _named(labels: Labels, indices: Ints) -> np.ndarray:
    return indices if labels is None else np.array([labels[index] for index in indices.tolist()], object)


def shortened(label: object) -> str:
    text = printable(label)
    return text if len(text) <= _LABEL_WIDTH else text[: _LABEL_WIDTH - 3] + "..."
