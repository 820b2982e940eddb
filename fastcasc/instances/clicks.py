"""An instance built from a log of shown lists, as search engines keep it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastcasc.instances import choosing
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import require_instance_fits, rows_from_entries


@choosing.without_facts
def from_clicks(
    path: PathLike | Frame,
    n_states: int = 20,
    n_items: int = 100,
    horizon: int = 5,
    max_items: int = 5,
    *,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    separator: str | None = None,
    list_separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    padding: str | int | None = None,
    skip_incomplete: bool = False,
) -> Described:
    """The `n_states` states with most lists, then "left"; and the `n_items` items most examined in those states.

    A list has a session, a state (or query), the items shown and the clicks, all as the log's own ids. It is a row, or
    a row for each item. Items count as examined down to the highest click, and attraction is clicks over examinations.
    A click pays 1. The next state is that of the session's next list, by time and then by the file's order, or "left".
    The start is distributed as the sessions' first lists are.

    `path`, `separator`, `encoding` and `time_format` are as for `from_ratings`. `columns` has the names, or positions
    from 0, of the session, state, items and clicks; its other keys are timestamp, clicked (for flags), and item,
    position and list (for a row for each item). `list_separator` is what stands between the ids in a cell. `padding` is
    the id that fills short lists, or "" for none; -1 is inferred. `skip_incomplete` leaves out lists that lack a part.
    """
    from fastcasc.tables import lists as kind

    n_states, n_items = checks.whole("n_states", n_states), checks.whole("n_items", n_items)
    choosing.check_episode(horizon, max_items, n_items)
    require_instance_fits(n_states + 1, n_items, 1)
    log: kind.Lists = read_table(kind, path, locals())

    states = choosing.most_frequent(n_states, log.state.tally())
    state = choosing.ranks(states, log.state)
    in_state = state[log.shown.row] >= 0
    examined = log.shown.ids.at(in_state & log.examined)
    # An item that was only ever shown below a click can be chosen too, after all the others.
    tally = examined.tally() + np.sign(log.shown.ids.at(in_state).tally())
    items = choosing.most_frequent(n_items, tally)
    choosing.require_enough(
        n_states=(n_states, len(states), "states are in the log"),
        n_items=(n_items, len(items), "items were shown in the chosen states"),
        max_items=(max_items, len(items), "items can be listed"),
    )
    item, item_state = choosing.ranks(items, examined), state[log.shown.row[in_state & log.examined]]
    examinations, clicks = np.zeros((2, n_states + 1, n_items + 1))
    np.add.at(examinations, (item_state[item >= 0], item[item >= 0]), 1)

    # Each row's outcome: a chosen item, N for no click, or -1 for a click on another item.
    outcome = np.where(log.click >= 0, choosing.ranks(items, examined._replace(codes=log.click)), n_items)
    state, outcome = state[log.order].astype(np.int64), outcome[log.order]
    is_last = np.append(np.diff(log.session[log.order]) != 0, True)
    next_state = np.where(is_last | (np.roll(state, -1) < 0), n_states, np.roll(state, -1))
    counted = (state >= 0) & (outcome >= 0)
    np.add.at(clicks, (state[counted], outcome[counted]), 1)
    transition = _transition(clicks, (state * (n_items + 1) + outcome)[counted], next_state[counted])

    starts = np.bincount(state[np.roll(is_last, 1) & (state >= 0)], minlength=n_states + 1)
    if not starts.any():
        raise ValueError(f"no session starts in one of the {n_states:,} states with most lists; raise n_states")
    attraction, reward = clicks[:, :-1] / np.maximum(examinations[:, :-1], 1), np.ones((n_states + 1, n_items))
    reward[-1] = 0
    labels = [*choosing.labels(states, log.state), "left"], choosing.labels(items, examined)
    mdp = CascadingMDP(attraction, reward, transition, horizon, max_items, starts / starts.sum(), *labels)
    kept = state >= 0
    _warn_if_empty(mdp, state[kept], outcome[kept], next_state[kept], examinations, bool((log.click >= 0).any()))
    return mdp, log.facts | {
        "chosen": f"{n_states:,} states, with {np.count_nonzero(kept):,} lists; {n_items:,} items",
        "never examined in the chosen table": f"{(examinations[:-1, :-1] == 0).mean():.1%}",
    }


describe_clicks = choosing.with_facts(from_clicks)


def _warn_if_empty(
    mdp: CascadingMDP, state: Any, outcome: Any, next_state: Any, examinations: Any, has_clicks: bool
) -> None:
    attracts, unclicked = mdp.attraction.any(axis=1), outcome == mdp.n_items
    # Before the first click, users move as they did after lists with none.
    reached, origin, target = mdp.task.start_distribution > 0, state[unclicked], next_state[unclicked]
    for _ in range(min(mdp.horizon, mdp.n_states) - 1):
        if (reached & attracts).any() or reached[targets := target[reached[origin]]].all():
            break
        reached[targets] = True
    is_worthless = not (reached & attracts).any()
    lost_clicks = np.bincount(state[outcome < 0], minlength=mdp.n_states) > 0
    cut = np.flatnonzero((~attracts & (lost_clicks | ~examinations.any(axis=1)))[:-1])
    if not has_clicks:
        cause = "no list has a click, so no item attracts; see that columns= names the clicks"
    elif len(cut):
        which = f"{len(cut):,} of the {mdp.n_states - 1:,} states, such as {(mdp.state_labels or ())[cut[0]]!r},"
        cause = f"{which} attract nothing, as n_items={mdp.n_items:,} cut their items; raise n_items or lower n_states"
    elif is_worthless:
        cause = "no state with a click is within reach of the start; raise n_states or horizon"
    else:
        return
    warnings.warn("V* is 0: " * is_worthless + cause, stacklevel=1)


def _transition(visits: Any, row: Any, next_state: Any) -> Any:
    """The frequencies of these moves. A row of `visits` (S, N+1) with none leads to the last state."""
    n_states, n_items = visits.shape[0], visits.shape[1] - 1
    moves, counts = np.unique(row * n_states + next_state, return_counts=True)
    row, next_state = np.divmod(moves, n_states)
    unseen = np.flatnonzero(visits == 0)
    seen = row, next_state, counts / visits.ravel()[row]
    leaving = unseen, np.full(len(unseen), n_states - 1), np.ones(len(unseen))
    return rows_from_entries(n_states, n_items, *map(np.concatenate, zip(seen, leaving, strict=True)))
