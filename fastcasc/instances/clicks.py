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
    """The `n_states` states with most lists, then "left"; and the `n_items` items most examined in those states.

    Either may be "all".

    A list has a session, a state (or query), the items shown and the clicks, all as the log's own ids. It is a row, or
    a row for each item. Items count as examined down to the highest click, and attraction is clicks over examinations.
    A click pays 1. The next state is that of the session's next list, by time and then by the file's order, or "left".
    The start is distributed as the sessions' first lists are.

    With `pooling`, a pair that was seen a few times starts from what its item and its state did. Plain counts flatter
    the pairs that were lucky, and a warning says when that matters.

    Another `click_model` uses every click, and always pools: "position" (attention for each place), "dependent"
    (satisfaction for each place), "satisfaction" (satisfaction for each pair, and persistence) or "navigation"
    (attention for each place, and one satisfaction).

    `path`, `separator`, `encoding` and `time_format` are as for `from_ratings`. `columns` has the names, or positions
    from 0, of the session, state, items and clicks; its other keys are timestamp, clicked (for flags), and item,
    position and list (for a row for each item). `list_separator` is what stands between the ids in a cell. `padding` is
    the id that fills short lists, or "" for none; -1 is inferred. `skip_incomplete` leaves out lists that lack a part.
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
