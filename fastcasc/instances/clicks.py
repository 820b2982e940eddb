"""An instance built from a log of shown lists, as search engines keep it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fastcasc.instances import choosing
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model.checks import Ints
from fastcasc.model.compact import Compact, sorted_entries
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import Rows
from fastcasc.model.task import Task


@choosing.without_facts
def from_clicks(
    path: PathLike | Frame,
    n_states: int | Literal["all"] = 20,
    n_items: int | Literal["all"] = 100,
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

    Either may be "all".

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

    most_states = choosing.size("n_states", n_states)
    most_items = choosing.size("n_items", n_items)
    choosing.check_episode(horizon, max_items, most_items)
    log: kind.Lists = read_table(kind, path, locals())

    states = choosing.most_frequent(most_states, log.state.tally())
    state = choosing.ranks(states, log.state)
    in_state = state[log.shown.row] >= 0
    examined = log.shown.ids.at(in_state & log.examined)
    # An item that was only ever shown below a click can be chosen too, after all the others.
    tally = examined.tally() + np.sign(log.shown.ids.at(in_state).tally())
    items = choosing.most_frequent(most_items, tally)
    n_states = most_states or len(states)
    n_items = most_items or len(items)
    choosing.require_enough(
        n_states=(n_states, len(states), "states are in the log"),
        n_items=(n_items, len(items), "items were shown in the chosen states"),
        max_items=(max_items, len(items), "items can be listed"),
    )
    item, item_state = choosing.ranks(items, examined), state[log.shown.row[in_state & log.examined]]
    width = n_items + 1
    pairs, examinations = np.unique((item_state.astype(np.int64) * width + item)[item >= 0], return_counts=True)

    # Each row's outcome: a chosen item, N for no click, or -1 for a click on another item.
    outcome = np.where(log.click >= 0, choosing.ranks(items, examined._replace(codes=log.click)), n_items)
    state, outcome = state[log.order].astype(np.int64), outcome[log.order]
    is_last = np.append(np.diff(log.session[log.order]) != 0, True)
    next_state = np.where(is_last | (np.roll(state, -1) < 0), n_states, np.roll(state, -1))
    counted = (state >= 0) & (outcome >= 0)
    form = _compact(n_states + 1, n_items, pairs, examinations, (state * width + outcome)[counted], next_state[counted])

    starts = np.bincount(state[np.roll(is_last, 1) & (state >= 0)], minlength=n_states + 1)
    if not starts.any():
        raise ValueError(f"no session starts in one of the {n_states:,} states with most lists; raise n_states")
    rewards = np.outer([1, 0], np.ones(n_items))
    task = Task(rewards, horizon, max_items, starts / starts.sum(), reward_row=np.arange(n_states + 1) == n_states)
    mdp = CascadingMDP.of(form, task, [*choosing.labels(states, log.state), "left"], choosing.labels(items, examined))
    kept = state >= 0
    _warn_if_empty(mdp, state[kept], outcome[kept], next_state[kept], bool((log.click >= 0).any()))
    return mdp, log.facts | {
        "chosen": f"{n_states:,} states, with {np.count_nonzero(kept):,} lists; {n_items:,} items",
        "never examined in the chosen table": f"{1 - len(pairs) / (n_states * n_items):.1%}",
    }


describe_clicks = choosing.with_facts(from_clicks)


def _warn_if_empty(mdp: CascadingMDP, state: Any, outcome: Any, next_state: Any, has_clicks: bool) -> None:
    entries = mdp.form.entries
    whose = np.repeat(np.arange(mdp.n_states), np.diff(entries.first))
    is_item = entries.item < mdp.n_items
    has_examined = np.bincount(whose[is_item], minlength=mdp.n_states) > 0
    attracts = np.bincount(whose[is_item & (entries.attraction > 0)], minlength=mdp.n_states) > 0
    unclicked = outcome == mdp.n_items
    # Before the first click, users move as they did after lists with none.
    reached, origin, target = mdp.task.start_distribution > 0, state[unclicked], next_state[unclicked]
    for _ in range(min(mdp.horizon, mdp.n_states) - 1):
        if (reached & attracts).any() or reached[targets := target[reached[origin]]].all():
            break
        reached[targets] = True
    is_worthless = not (reached & attracts).any()
    lost_clicks = np.bincount(state[outcome < 0], minlength=mdp.n_states) > 0
    cut = np.flatnonzero((~attracts & (lost_clicks | ~has_examined))[:-1])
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


def _compact(n_states: int, n_items: int, pairs: Ints, examinations: Ints, clicked: Ints, next_state: Ints) -> Compact:
    """Each pair that was clicked has a move of its own, and the last move leads to the last state.

    A pair goes by state x (N+1) + item. `clicked` has one for each list, and `next_state` where that led.
    """
    moving, move, clicks = np.unique(clicked, return_inverse=True, return_counts=True)
    leaving = len(moving)
    seen, times = np.unique(np.append(move * n_states + next_state, (leaving + 1) * n_states - 1), return_counts=True)
    move, next_state = np.divmod(seen, n_states)
    first = np.searchsorted(move, np.arange(leaving + 2))
    chance = times / np.append(clicks, 1)[move]
    moves = Rows(first, next_state.astype(np.uint32), chance, np.zeros(leaving + 1), n_states)

    listed = np.union1d(pairs, moving)
    move = np.full(len(listed), leaving)
    move[np.searchsorted(listed, moving)] = np.arange(leaving)
    attraction = np.ones(len(listed))  # as for no click
    at = np.searchsorted(listed, pairs)
    attraction[at] = np.append(clicks, 0)[move[at]] / examinations
    entries = sorted_entries(n_states, n_items, *np.divmod(listed, n_items + 1), attraction, move)
    item_move = np.full(n_items + 1, leaving, np.uint32)
    return Compact(entries, np.zeros(n_items), np.ones(n_states), item_move, moves, np.zeros(leaving + 1))
