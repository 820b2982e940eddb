"""An instance built from a log of shown lists, as search engines keep it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastcasc.instances import choosing, estimates, fitting
from fastcasc.instances.choosing import LEFT, Described, Frame
from fastcasc.instances.estimates import Chosen, Estimates, Moves
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.compact import Compact, sorted_entries
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.model.rows import Rows
from fastcasc.model.task import Task

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists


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
    click_model: str = "cascade",
) -> Described:
    """The `n_states` states with most lists, then "left"; and the `n_items` items most examined in those states.

    Either may be "all".

    A list has a session, a state (or query), the items shown and the clicks, all as the log's own ids. It is a row, or
    a row for each item. Items count as examined down to the highest click, and attraction is clicks over examinations.
    A click pays 1. The next state is that of the session's next list, by time and then by the file's order, or "left".
    The start is distributed as the sessions' first lists are.

    Another `click_model` is fitted by EM, and uses every click: "position" (attention for each place), "dependent"
    (satisfaction for each place) or "satisfaction" (satisfaction for each pair, and persistence).

    `path`, `separator`, `encoding` and `time_format` are as for `from_ratings`. `columns` has the names, or positions
    from 0, of the session, state, items and clicks; its other keys are timestamp, clicked (for flags), and item,
    position and list (for a row for each item). `list_separator` is what stands between the ids in a cell. `padding` is
    the id that fills short lists, or "" for none; -1 is inferred. `skip_incomplete` leaves out lists that lack a part.
    """
    from fastcasc.tables import lists as kind

    most_states = choosing.size("n_states", n_states)
    most_items = choosing.size("n_items", n_items)
    choosing.check_episode(horizon, max_items, most_items)
    if isinstance(click_model, ClickModel):
        raise ValueError("click_model must name a model to fit; for a given user, call with_click_model on the result")
    checks.one_of("click_model", click_model, fitting.CLICK_MODELS)
    log: Lists = read_table(kind, path, locals())

    chosen = _choose(log, most_states, most_items, max_items, is_fitted=click_model != "cascade")
    n_states = len(chosen.states)
    n_items = len(chosen.items)
    state = choosing.ranks(chosen.states, log.state).astype(np.int64)
    next_state = log.next_states(np.where(state < 0, n_states, state), n_states)
    first_lists = log.order[np.roll(log.ends_session(), 1)]
    starts = np.bincount(state[first_lists][state[first_lists] >= 0], minlength=n_states + 1)
    if not starts.any():
        cause = f"no session starts in one of the {n_states:,} states with most lists"
        raise Refusal(f"{cause}; raise n_states", n_states=ASK)

    if click_model == "cascade":
        found = estimates.by_counting(log, chosen, next_state)
    else:
        found = estimates.by_fitting(log, chosen, next_state, click_model, max_items)
    rewards = np.outer([1, 0], np.ones(n_items))  # the second row is that of "left"
    task = Task(rewards, horizon, max_items, starts / starts.sum(), reward_row=np.arange(n_states + 1) == n_states)
    state_labels = [*choosing.labels(chosen.states, log.state), LEFT]
    item_labels = choosing.labels(chosen.items, log.shown.ids)
    mdp = CascadingMDP.of(_compact(n_states + 1, n_items, found), task, state_labels, item_labels, found.click_model)
    _warn_if_empty(mdp, log, state, found)

    facts = log.facts | {
        "chosen": f"{n_states:,} states, with {np.count_nonzero(state >= 0):,} lists; {n_items:,} items",
        "never examined in the chosen table": f"{1 - len(found.pairs) / (n_states * n_items):.1%}",
    }
    if click_model != "cascade":
        facts["fitted"] = f"{click_model}, by {fitting.ROUNDS} rounds of EM"
    elif log.has_several_clicks():
        facts["lists with several clicks"] += "; the cascade keeps only the highest click of each"
    return mdp, facts


describe_clicks = choosing.with_facts(from_clicks)


def _choose(log: "Lists", most_states: int | None, most_items: int | None, max_items: int, is_fitted: bool) -> Chosen:
    """The same under every click model, so that the models of one log can be compared."""
    states = choosing.most_frequent(most_states, log.state.tally())
    in_state = (choosing.ranks(states, log.state) >= 0)[log.shown.row]
    # An item that was only ever shown below a click can be chosen too, after all the others.
    tally = log.shown.ids.at(in_state & log.examined).tally() + np.sign(log.shown.ids.at(in_state).tally())
    items = choosing.most_frequent(most_items, tally)
    longest = max_items, len(items), "items can be listed"
    if is_fitted and log.place.max() + 1 < len(items):
        longest = max_items, int(log.place.max()) + 1, "places are in the logged lists, and no other can be fitted"
    choosing.require_enough(
        n_states=(most_states or 1, len(states), "states are in the log"),
        n_items=(most_items or 1, len(items), "items were shown in the chosen states"),
        max_items=longest,
    )
    return Chosen(states, items)


def _warn_if_empty(mdp: CascadingMDP, log: "Lists", state: Ints, found: Estimates) -> None:
    whose = found.pairs // (mdp.n_items + 1)
    has_examined = np.bincount(whose, minlength=mdp.n_states) > 0
    attracts = np.bincount(whose[found.attraction > 0], minlength=mdp.n_states) > 0
    has_clicks = np.bincount(state[(state >= 0) & (log.click >= 0)], minlength=mdp.n_states) > 0
    cut = np.flatnonzero((~attracts & (has_clicks | ~has_examined))[:-1])
    is_worthless = not _can_reach(mdp, found.moves, attracts)
    if not log.clicked.any():
        cause = "no list has a click, so no item attracts; see that columns= names the clicks"
    elif len(cut):
        which = f"{len(cut):,} of the {mdp.n_states - 1:,} states, such as {(mdp.state_labels or ())[cut[0]]!r},"
        cause = f"{which} attract nothing, as n_items={mdp.n_items:,} cut their items; raise n_items or lower n_states"
    elif is_worthless:
        cause = "no state with a click is within reach of the start; raise n_states or horizon"
    else:
        return
    warnings.warn("V* is 0: " * is_worthless + cause, stacklevel=1)


def _can_reach(mdp: CascadingMDP, moves: Moves, attracts: Any) -> bool:
    """Before the first click, users move as they did after lists with none."""
    origin, item = np.divmod(moves.pair, mdp.n_items + 1)
    origin = origin[item == mdp.n_items]
    target = moves.next_state[item == mdp.n_items]
    reached = mdp.task.start_distribution > 0
    for _ in range(min(mdp.horizon, mdp.n_states) - 1):
        targets = target[reached[origin]]
        if (reached & attracts).any() or reached[targets].all():
            break
        reached[targets] = True
    return bool((reached & attracts).any())


def _compact(n_states: int, n_items: int, found: Estimates) -> Compact:
    """Each pair that users moved by has a move of its own, and the last move leads to the last state."""
    moving, move = np.unique(found.moves.pair, return_inverse=True)
    leaving = len(moving)
    keys = np.append(move * n_states + found.moves.next_state, (leaving + 1) * n_states - 1)
    seen, which = np.unique(keys, return_inverse=True)
    weight = np.bincount(which, np.append(found.moves.weight, 1))
    move, next_state = np.divmod(seen, n_states)
    first = np.searchsorted(move, np.arange(leaving + 2))
    chance = weight / np.bincount(move, weight)[move]
    moves = Rows(first, next_state.astype(np.uint32), chance, np.zeros(leaving + 1), n_states)

    listed = np.union1d(found.pairs, moving)
    move = np.full(len(listed), leaving)
    move[np.searchsorted(listed, moving)] = np.arange(leaving)
    attraction = np.ones(len(listed))  # as for no click
    attraction[np.searchsorted(listed, found.pairs)] = found.attraction
    entries = sorted_entries(n_states, n_items, *np.divmod(listed, n_items + 1), attraction, move)
    item_move = np.full(n_items + 1, leaving, np.uint32)
    return Compact(entries, np.zeros(n_items), np.ones(n_states), item_move, moves, np.zeros(leaving + 1))
