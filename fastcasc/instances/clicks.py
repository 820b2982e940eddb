"""An instance built from a log of shown lists, as search engines keep it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fastcasc.instances import choosing, pooled_rates
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.counted_model import Counted, counted_model
from fastcasc.instances.fitted_model import fitted_model, parameter_facts
from fastcasc.instances.fitting import FAMILIES
from fastcasc.instances.numbered_log import NumberedLog, read_numbered
from fastcasc.instances.pairs import warn_if_confounded
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP

_LISTS_FOR_POOLING = 200  # a smaller log cannot show how alike its pairs are
# Warn if counts overstate the best lists' clicks by more than this. With the noise in the moves, V* is then about a
# tenth too high.
_MOST_LUCK = 0.09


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
    pooling: bool = False,
) -> Described:
    """Build a model from a log of shown lists and their clicks, with the log's states or queries as the states.

    Under the default cascade, a list's click is its highest clicked item. The items down to it count as examined, or
    all if there is none. Attraction is clicks over examinations, or 0 if never examined, and a click pays 1.

    The next state is that of the session's next list, by time and then by order in the file. It is "left" if there is
    no such list, or its state is not kept. With plain counts, a click that the log never shows in a state leads to
    "left", and so does no click where the log never shows that. Episodes start as the sessions do, in the kept states.

    Parameters
    ----------
    path : path or DataFrame
        A row for each list, or for each item shown, with a session, a state, the items and the clicks, all as the log's
        own ids. With no session column each list is a session, and with no state column there is one state, "all".
        Files are read as by `from_ratings`.
    n_states : int or "all", default 20
        How many of the states with most lists to take. The model has one more, "left".
    n_items : int or "all", default 100
        How many of the items most examined in those states to take. A click on another still ends the examination.
    horizon : int, default 5
        The number of steps in an episode.
    max_items : int, default 5
        The length of the model's longest list. Logged lists may be longer. Except under the cascade, it is at most the
        length of the longest logged list.
    columns : list or dict, optional
        As for `from_ratings`, for the roles "session", "state", "items" and "clicks". A dict may also have "timestamp",
        "clicked" (a flag for each place), and "item", "position" and "list" (for a row for each item shown).
    separator : str, optional
        What stands between the cells of a text file. By default it is inferred.
    list_separator : str, optional
        What stands between the ids in a cell. By default it is inferred.
    encoding : str, optional
        The encoding of a text file with no byte-order mark. By default it is UTF-8, or else cp1252.
    time_format : str, optional
        A format for `strptime`, or the unit of numbers: "s", "ms", "us", "ns" or "days". By default it is inferred.
    padding : str or int, optional
        The id that fills short lists, or "" if none does. By default -1 or a null at the lists' ends is inferred.
    skip_incomplete : bool, default False
        Leave out the lists that lack an id, their items or a time, instead of refusing the file.
    click_model : str, default "cascade"
        The click model to fit. All but "cascade" use every click of a list, and always pool. "position" fits attention
        for each place; "dependent", satisfaction for each place; "satisfaction", satisfaction for each state and item,
        and persistence; and "navigation", attention for each place and one satisfaction.
    pooling : bool, default False
        Shrink the estimates of each state and item towards those of the item and of the state as a whole. Plain counts
        overrate rare items that were lucky, and a warning says when that matters.

    Returns
    -------
    CascadingMDP
        The model, with the log's ids as its labels. Its last state, "left", pays nothing and is final.

    Examples
    --------
    >>> import fastcasc as fc
    >>> import pandas as pd
    >>> log = pd.DataFrame({"query": ["boots", "boots"], "items": ["a b", "b a"], "clicks": ["b", ""]})
    >>> mdp = fc.instances.from_clicks(log, n_states=1, n_items=2, max_items=2)
    >>> mdp.state_labels, mdp.item_labels
    (('boots', 'left'), ('a', 'b'))
    >>> mdp.attraction[0].tolist()  # b was examined twice, and clicked once
    [0.0, 0.5]
    """
    log = read_numbered(path, locals())
    more = {}
    if click_model == "cascade" and not pooling:
        counted = counted_model(log)
        mdp = counted.mdp
        _warn_if_thin(log, counted)
    else:
        if FAMILIES[click_model].has_attention:
            warn_if_confounded(log.paired.lists, log.max_items)
        mdp, fit, _, _ = fitted_model(log)
        more = {"fitted": f"{click_model}, pooled, in {fit.rounds} rounds"} | parameter_facts(fit)
    _warn_if_empty(mdp, log)

    n_states = len(log.states)
    n_items = len(log.items)
    n_examined = np.count_nonzero(mdp.form.entries.item < n_items)
    facts = log.lists.facts | {
        "chosen": f"{n_states:,} states, with {np.count_nonzero(log.state >= 0):,} lists; {n_items:,} items",
        "never examined in the chosen table": f"{1 - n_examined / (n_states * n_items):.1%}",
    }
    if click_model == "cascade" and log.lists.has_several_clicks():
        facts["lists with several clicks"] += "; the cascade keeps only the highest click of each"
    return mdp, facts | more


describe_clicks = choosing.with_facts(from_clicks)


def _warn_if_thin(log: NumberedLog, counted: Counted) -> None:
    """Warn if the most attractive items of each state promise far more clicks by counts than by pooled rates."""
    lists_in = np.bincount(log.state[log.state >= 0])
    if lists_in.sum() < _LISTS_FOR_POOLING:
        return
    state, item = np.divmod(counted.pairs, len(log.items) + 1)
    pooled = pooled_rates.attractions(state, item, counted.clicks, counted.examinations, counted.examinations)
    plain = counted.clicks / counted.examinations
    order = np.lexsort((-plain, state))
    best = order[np.arange(len(order)) - np.searchsorted(state, state) < log.max_items]

    def clicked_lists(attraction: Floats) -> float:
        unclicked = np.ones(len(lists_in))
        np.multiply.at(unclicked, state[best], 1 - attraction[best])
        return float(lists_in @ (1 - unclicked))

    if clicked_lists(plain) > (1 + _MOST_LUCK) * clicked_lists(pooled):
        excess = clicked_lists(plain) / clicked_lists(pooled) - 1
        warnings.warn(
            f"the counts are so thin that V* is likely too high: the best lists promise {excess:.0%} more clicks than "
            "they would draw, as their items were lucky. pooling=True gives a sounder model",
            stacklevel=1,
        )


def _warn_if_empty(mdp: CascadingMDP, log: NumberedLog) -> None:
    entries = mdp.form.entries
    whose = np.repeat(np.arange(mdp.n_states), np.diff(entries.first))
    is_item = entries.item < mdp.n_items
    has_examined = np.bincount(whose[is_item], minlength=mdp.n_states) > 0
    attracts = np.bincount(whose[is_item & (entries.attraction > 0)], minlength=mdp.n_states) > 0
    has_clicks = np.bincount(log.state[(log.state >= 0) & (log.lists.click >= 0)], minlength=mdp.n_states) > 0
    cut = np.flatnonzero((~attracts & (has_clicks | ~has_examined))[:-1])
    is_worthless = not _can_reach(mdp, whose[~is_item], entries.move[~is_item], attracts)
    if not log.lists.clicked.any():
        cause = "no list has a click, so no item attracts; see that columns= names the clicks"
    elif len(cut):
        which = f"{len(cut):,} of the {mdp.n_states - 1:,} states, such as {(mdp.state_labels or ())[cut[0]]!r},"
        cause = f"{which} attract nothing, as n_items={mdp.n_items:,} cut their items; raise n_items or lower n_states"
    elif is_worthless:
        cause = "no state with a click is within reach of the start; raise n_states or horizon"
    else:
        return
    warnings.warn("V* is 0: " * is_worthless + cause, stacklevel=1)


def _can_reach(mdp: CascadingMDP, states: Ints, no_click_moves: Any, attracts: Any) -> bool:
    """Whether users can reach a state that `attracts` within the horizon, by the moves that follow no click."""
    rows = mdp.form.moves.taken(no_click_moves)
    origin = states[rows.row]
    reached = mdp.task.start_distribution > 0
    for _ in range(min(mdp.horizon, mdp.n_states) - 1):
        targets = rows.next_state[reached[origin]]
        if rows.unlisted[reached[states]].any():  # such a row leads anywhere
            return bool(attracts.any())
        if (reached & attracts).any() or reached[targets].all():
            break
        reached[targets] = True
    return bool((reached & attracts).any())
