"""A state is final if it pays nothing and cannot be left. Every list there is as good as any other."""

import numpy as np
from numpy.typing import NDArray

from fastcasc.model.compact import Compact
from fastcasc.model.task import Task

_ANY = -2  # a move that keeps whichever state it is made in
_NONE = -1  # a move that can leave every state


def final_states(form: Compact, task: Task) -> NDArray[np.bool_]:
    """Flag the final states, (S,). An item with attraction 0 is ignored, whatever it pays and wherever it leads."""
    kept = _states_kept(form)
    entries = form.entries
    no_click = form.width - 1
    last = np.maximum(entries.first[1:] - 1, 0)
    unclicked = np.full(form.n_states, form.item_move[-1])
    if len(entries.item):
        has_own = (np.diff(entries.first) > 0) & (entries.item[last] == no_click)
        unclicked[has_own] = entries.move[last[has_own]]
    is_final = np.isin(kept[unclicked], _ANY) | (kept[unclicked] == np.arange(form.n_states))

    attracts = np.flatnonzero(form.base > 0)  # these items attract wherever they have no entry
    for state in np.flatnonzero(is_final).tolist():
        own = slice(entries.first[state], entries.first[state + 1])
        rewards = task.reward_of(state)
        is_used = (entries.attraction[own] > 0) & (entries.item[own] < no_click)
        items, moves = entries.item[own][is_used], entries.move[own][is_used]
        is_idle = not rewards[items].any() and np.isin(kept[moves], (_ANY, state)).all()
        if is_idle and np.isfinite(form.divisor[state]):
            items = np.setdiff1d(attracts, entries.item[own], assume_unique=True)
            is_idle = not rewards[items].any() and np.isin(kept[form.item_move[items]], (_ANY, state)).all()
        is_final[state] = is_idle
    return is_final


def _states_kept(form: Compact) -> NDArray[np.int64]:
    """For each move, return the state that the move cannot leave: its only listed next state, _ANY or _NONE."""
    moves = form.moves
    if form.n_states == 1:
        return np.full(len(form.stay), _ANY)
    positive = np.flatnonzero(moves.value > 0)
    n_positive = np.diff(np.searchsorted(positive, moves.first))
    is_sure = (moves.unlisted == 0) & (n_positive <= 1)
    kept = np.where(is_sure & (n_positive == 0), _ANY, _NONE)
    has_one = is_sure & (n_positive == 1)
    kept[has_one] = moves.next_state[positive[np.searchsorted(positive, moves.first[:-1][has_one])]]
    return kept
