"""The true model as compiled code reads it. No learner is handed this."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.kernels.moves import Moves, new_moves
from fastcasc.kernels.successors import is_small
from fastcasc.model import compact
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.compact import Compact, Entries
from fastcasc.model.immutable import read_only
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import tidied

_FEW_PAIRS = 2**20  # up to here every pair is made an entry, which spares the search for it


class CompiledClickModel(NamedTuple):
    """A `ClickModel` in the form that compiled code reads."""

    attention: Floats  # (m,)
    satisfaction: Floats  # (m,)
    item_satisfaction: Floats  # (S or 1, N or 1)
    persistence: float
    is_cascade: bool


class TrueModel(NamedTuple):
    """The compact form. A list's item a is the model's `order[a]`, so that shuffling copies nothing."""

    entries: Entries
    base: Floats  # (N+1,)
    divisor: Floats
    item_move: Indices
    moves: Moves
    rewards: Floats  # (rows, N+1); 0 for no click
    reward_row: Indices
    order: Indices | None  # (N+1,)
    click_model: CompiledClickModel
    no_click: int  # N
    is_full: bool  # whether every pair is an entry


def build_true_model(mdp: CascadingMDP) -> TrueModel:
    form = mdp.form
    task = mdp.task
    if form.stay.any() and form.is_tabular and (is_small(task) or not form.has_simple_stays):
        # Such a model makes the same draws as its dense table.
        everyone = slice(0, form.n_states)
        form = compact.of_tables(form.attractions(everyone)[:, :-1], form.rows(everyone))
    rows = tidied(form.moves) if form.has_simple_stays else form.moves
    model = TrueModel(
        entries=_all_entries(form) if form.n_pairs <= _FEW_PAIRS else form.entries,
        base=np.append(form.base, 0),
        divisor=form.divisor,
        item_move=form.item_move,
        moves=new_moves(rows, form.stay, task.start_distribution, is_small(task)),
        rewards=np.insert(task.rewards, task.n_items, 0, axis=1),
        reward_row=task.reward_row,
        order=np.arange(form.width, dtype=np.uint32),
        click_model=_click_model(mdp),
        no_click=task.n_items,
        is_full=form.is_full or form.n_pairs <= _FEW_PAIRS,
    )
    return read_only(model)  # so that all models have one type


def in_full(model: TrueModel, mdp: CascadingMDP) -> TrueModel:
    """Return the model with every pair as an entry, which spares a planner's many look-ups their search."""
    return model if model.is_full else model._replace(entries=read_only(_all_entries(mdp.form)), is_full=True)


def _all_entries(form: Compact) -> Entries:
    if form.is_full:
        return form.entries
    everyone = slice(0, form.n_states)
    return compact.full_entries(form.attractions(everyone), form.move_numbers(everyone))


def _click_model(mdp: CascadingMDP) -> CompiledClickModel:
    user = mdp.click_model
    satisfaction = np.full(mdp.max_items, user.satisfaction)
    by_pair = np.atleast_2d(user.item_satisfaction)
    return CompiledClickModel(mdp.task.attention, satisfaction, by_pair, user.persistence, user.is_cascade)


@inline
def as_plain_cascade(model: TrueModel) -> TrueModel:
    """A full, unshuffled cascade, with constants in place of fields, so that the compiler drops the other branches."""
    user = model.click_model
    return TrueModel(
        model.entries,
        model.base,
        model.divisor,
        model.item_move,
        model.moves,
        model.rewards,
        model.reward_row,
        None,
        CompiledClickModel(user.attention, user.satisfaction, user.item_satisfaction, user.persistence, True),
        model.no_click,
        True,
    )


@inline
def _own_number(order: Indices | None, item: int) -> int:
    if order is None:
        return item
    return int64(order[item])


@inline
def pair_of(model: TrueModel, state: int, item: int) -> tuple[float, int]:
    """Return a pair's attraction, and the number of its move."""
    entries = model.entries
    item = _own_number(model.order, item)
    if model.is_full:
        at = state * (model.no_click + 1) + item
        return entries.attraction[at], int64(entries.move[at])
    at = entries.first[state]
    length = entries.first[state + 1] - at
    while length > 1:  # without a branch, which would be mispredicted
        half = length >> 1
        at += half * (entries.item[at + half] <= item)
        length -= half
    if length > 0 and entries.item[at] == item:
        return entries.attraction[at], int64(entries.move[at])
    return model.base[item] / model.divisor[state] if item < model.no_click else 1.0, int64(model.item_move[item])


@inline
def reward_of(model: TrueModel, state: int, item: int) -> float:
    return model.rewards[model.reward_row[state], _own_number(model.order, item)]


@inline
def item_satisfaction(model: TrueModel, state: int, item: int) -> float:
    table = model.click_model.item_satisfaction
    return table[state * (table.shape[0] > 1), _own_number(model.order, item) * (table.shape[1] > 1)]
