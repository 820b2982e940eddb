"""A log of shown lists, with its own ids, as steps of a model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcasc.instances.choosing import LEFT, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.kernels.records import Steps, step_type
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.files import PathLike, printable
from fastcasc.model.mdp import CascadingMDP

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded, Mask
    from fastcasc.tables.lists import Lists


def read_steps(
    path: PathLike | Frame,
    mdp: CascadingMDP,
    *,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    separator: str | None = None,
    list_separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    padding: str | int | None = None,
    skip_incomplete: bool = False,
) -> Steps:
    """A step for each list of a log, by session and time, numbered by the model's labels: a `history` for a warm start.

    The fields are those of `rollout`, and `clicked` (m,) too if some step has several clicks. The log and the options
    are as for `instances.from_clicks`. A list keeps its first `max_items` items that the model has, and ends above a
    first click on any other. A session ends in the state "left". A warning says what was left out.
    """
    from fastcasc.tables import lists as kind

    checks.instance_of("mdp", mdp, CascadingMDP)
    log: Lists = read_table(kind, path, locals())
    state_labels = mdp.state_labels or [str(state) for state in range(mdp.n_states)]
    item_labels = mdp.item_labels or [str(item) for item in range(mdp.n_items)]
    has_no_states = log.state.texts.to_pylist() == [kind.ONLY_STATE]
    state = _numbered(log.state, [kind.ONLY_STATE] if has_no_states and mdp.n_states == 1 else state_labels)
    item = _numbered(log.shown.ids, item_labels)
    if (state < 0).all():
        cause = "the log has no state column" if has_no_states else _strangers("state", log.state, state_labels)
        raise ValueError(printable(f"{cause}; see that columns= names the 'state', and that the log is this model's"))
    if (item < 0).all():
        cause = _strangers("item", log.shown.ids, item_labels)
        raise ValueError(printable(f"{cause}; see that the log is this model's, and spells its ids alike"))

    left = mdp.n_states - 1 if mdp.n_states == 1 or state_labels[-1] == LEFT else -1
    next_state = log.next_states(np.where(state < 0, left, state), left)
    row = log.shown.row
    ends_early = np.bincount(row[(item < 0) & log.clicked & log.examined], minlength=len(state)) > 0
    is_usable = (item >= 0) & (log.examined | ~ends_early[row])
    place = _places(row, is_usable)
    is_listed = is_usable & (place < mdp.max_items)
    has_items = np.bincount(row[is_listed], minlength=len(state)) > 0
    has_states = (state >= 0) & (next_state >= 0)
    is_step = has_states & has_items

    unknown_states = f"lists in states that the model lacks, such as {_some(log.state, state < 0)}"
    is_unknown = is_step[row] & (item < 0)
    unknown_items = f"showings of items that the model lacks, such as {_some(log.shown.ids, is_unknown)}"
    left_out = {
        unknown_states: state < 0,
        f"lists with no next state, as the model has none called {LEFT!r}": (state >= 0) & (next_state < 0),
        "lists with none of the model's items down to the first click": has_states & ~has_items,
        unknown_items: is_unknown,
        f"showings past max_items={mdp.max_items}": is_step[row] & is_usable & ~is_listed,
        "clicks in lists that were kept": is_step[row] & log.clicked & ~is_listed,
    }
    _report(int(is_step.sum()), len(state), left_out)

    rows = log.order[is_step[log.order]]
    step = np.full(len(state), -1)
    step[rows] = np.arange(len(rows))
    entries = is_listed & is_step[row]
    checks.fits_in_memory(f"{len(rows):,} steps of up to {mdp.max_items} items", 32 * len(rows) * (mdp.max_items + 3))
    items = np.full((len(rows), mdp.max_items), -1)
    clicked = np.zeros(items.shape, bool)
    items[step[row[entries]], place[entries]] = item[entries]
    clicked[step[row[entries]], place[entries]] = log.clicked[entries]
    return _steps(mdp, state[rows], items, clicked, next_state[rows])


def _numbered(column: "Coded", labels: Sequence[str]) -> Ints:
    """For each row, return the index of the first label that equals its id, or -1."""
    import pyarrow as pa
    import pyarrow.compute as pc

    numbers = pc.index_in(column.texts, pa.array(labels, column.texts.type))
    return numbers.fill_null(-1).to_numpy()[column.codes]


def _places(row: Ints, is_usable: "Mask") -> Ints:
    """For each entry, how many usable ones are above it in its list."""
    counts = np.bincount(row[is_usable], minlength=row[-1] + 1)
    return np.cumsum(is_usable) - is_usable - (np.cumsum(counts) - counts)[row]


def _some(column: "Coded", rows: Any) -> str:
    """Quote up to three of the commonest ids in these rows, for a message."""
    from fastcasc.tables.samples import quoted

    tally = column.at(rows).tally()
    codes = np.argsort(-tally, kind="stable")[: min(3, np.count_nonzero(tally))]
    return ", ".join(map(quoted, column.texts.take(codes).to_pylist()))


def _strangers(role: str, column: "Coded", labels: Sequence[str]) -> str:
    known = ", ".join(repr(label[:60]) for label in labels[:3])
    return (
        f"the log's {role} ids, such as {_some(column, slice(None))}, are all unknown to the model, which has {known}"
    )


def _report(n_steps: int, n_lists: int, left_out: Mapping[str, "Mask"]) -> None:
    causes = "; ".join(f"{what} ({np.count_nonzero(marked):,})" for what, marked in left_out.items() if marked.any())
    if not n_steps:
        raise ValueError(f"none of the log's {n_lists:,} lists is a step of the model. Left out: {causes}")
    if causes:
        warnings.warn(f"{n_steps:,} of the log's {n_lists:,} lists became steps. Left out: {causes}", stacklevel=3)


def _steps(mdp: CascadingMDP, state: Ints, items: Ints, clicked: "Mask", next_state: Ints) -> Steps:
    has_several_clicks = bool((clicked.sum(axis=1) > 1).any())
    steps = np.zeros(len(state), step_type(mdp.max_items, has_several_clicks))
    steps["state"] = state
    steps["items"] = items
    steps["position"] = np.where(clicked.any(axis=1), clicked.argmax(axis=1), -1)
    steps["item"] = np.where(clicked.any(axis=1), items[np.arange(len(items)), steps["position"]], -1)
    steps["reward"] = (mdp.task.rewards[mdp.task.reward_row[state, None], items] * clicked).sum(axis=1)
    steps["next_state"] = next_state
    if has_several_clicks:
        steps["clicked"] = clicked
    return steps
