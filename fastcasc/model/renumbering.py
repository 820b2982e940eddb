"""A model with its items in another order."""

import dataclasses

import numpy as np

from fastcasc.model.checks import Ints
from fastcasc.model.compact import sorted_entries
from fastcasc.model.mdp import CascadingMDP


def with_items(mdp: CascadingMDP, order: Ints) -> CascadingMDP:
    """Return the model whose item a is this one's `order[a]`. Items keep their labels, or get their old numbers."""
    form = mdp.form
    entries = form.entries
    and_no_click = np.append(order, len(order))
    state = np.repeat(np.arange(mdp.n_states), np.diff(entries.first))
    item = np.argsort(and_no_click)[entries.item]
    entries = sorted_entries(mdp.n_states, mdp.n_items, state, item, entries.attraction, entries.move)
    form = form._replace(entries=entries, base=form.base[order], item_move=form.item_move[and_no_click])
    user = mdp.click_model
    if np.ndim(user.item_satisfaction):
        user = dataclasses.replace(user, item_satisfaction=np.take(user.item_satisfaction, order, -1))
    labels = [(mdp.item_labels or range(mdp.n_items))[item] for item in order]
    return CascadingMDP.of(form, mdp.task.with_items(order), mdp.state_labels, map(str, labels), user)
