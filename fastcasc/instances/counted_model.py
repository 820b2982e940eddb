"""Building a cascade model from a log's plain frequencies, with no pooling."""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.instances.numbered_log import NumberedLog
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.click_model import CASCADE
from fastcasc.model.compact import Compact, sorted_entries
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import Rows


class Counted(NamedTuple):
    mdp: CascadingMDP
    pairs: Ints  # the examined pairs, as state x (N+1) + item
    clicks: Ints  # for each of `pairs`
    examinations: Ints


def counted_model(log: NumberedLog, is_used: Any = True) -> Counted:
    """Build the model from the lists that `is_used` marks.

    Attraction is clicks over examinations, and a list's next state is credited to its highest click.
    """
    lists = log.lists
    is_used = np.broadcast_to(is_used, len(lists.click))
    examined = lists.shown.at(lists.examined & is_used[lists.shown.row])
    pair = log.pair_of(lists.state.codes[examined.row], examined.ids.codes)
    pairs, examinations = np.unique(pair[pair >= 0], return_counts=True)
    outcome = log.pair_of(lists.state.codes, lists.click)
    moved = (outcome >= 0) & is_used
    clicks = np.bincount(np.searchsorted(pairs, outcome[moved & (lists.click >= 0)]), minlength=len(pairs))
    form = _compact(log.shape, pairs, clicks / examinations, outcome[moved], log.next_state[moved])
    return Counted(log.model(form, CASCADE), pairs, clicks, examinations)


def _compact(shape: tuple[int, int], pairs: Ints, attraction: Floats, outcome: Ints, went_to: Ints) -> Compact:
    """Build the compact form. Each pair with an observed next state has its own move; all others lead to "left"."""
    n_states, n_items = shape
    moving, move = np.unique(outcome, return_inverse=True)
    leaving = len(moving)
    seen, times = np.unique(np.append(move * n_states + went_to, (leaving + 1) * n_states - 1), return_counts=True)
    move, next_state = np.divmod(seen, n_states)
    first = np.searchsorted(move, np.arange(leaving + 2))
    chance = times / np.bincount(move, times)[move]
    moves = Rows(first, next_state.astype(np.uint32), chance, np.zeros(leaving + 1), n_states)

    listed = np.union1d(pairs, moving)
    move = np.full(len(listed), leaving)
    move[np.searchsorted(listed, moving)] = np.arange(leaving)
    attractions = np.ones(len(listed))  # as for no click
    attractions[np.searchsorted(listed, pairs)] = attraction
    entries = sorted_entries(n_states, n_items, *np.divmod(listed, n_items + 1), attractions, move)
    item_move = np.full(n_items + 1, leaving, np.uint32)
    return Compact(entries, np.zeros(n_items), np.ones(n_states), item_move, moves, np.zeros(leaving + 1))
