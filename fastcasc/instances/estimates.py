"""What a log of lists says of the chosen states and items: counted for a cascade, and fitted for other users.

A pair goes by state x (N+1) + item, where item N is no click.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastcasc.instances import fitting
from fastcasc.instances.choosing import ranks
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.click_model import CASCADE, ClickModel

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists


class Chosen(NamedTuple):
    """By their codes in the log."""

    states: Ints
    items: Ints


class Moves(NamedTuple):
    """Where users went, and by which pair's row."""

    pair: Ints
    next_state: Ints
    weight: Floats


class Estimates(NamedTuple):
    pairs: Ints  # those that were examined
    attraction: Floats  # of each
    moves: Moves
    click_model: ClickModel


def by_counting(log: "Lists", chosen: Chosen, next_state: Ints) -> Estimates:
    """Attraction is clicks over examinations, and a list leads on by its highest click."""
    examined = log.shown.at(log.examined)
    pair = _pairs(log, chosen, log.state.codes[examined.row], examined.ids.codes)
    pairs, examinations = np.unique(pair[pair >= 0], return_counts=True)
    outcome = _pairs(log, chosen, log.state.codes, log.click)
    clicks = np.bincount(np.searchsorted(pairs, outcome[(outcome >= 0) & (log.click >= 0)]), minlength=len(pairs))
    return Estimates(pairs, clicks / examinations, _moves(outcome, next_state, np.ones(len(outcome))), CASCADE)


def by_fitting(log: "Lists", chosen: Chosen, next_state: Ints, click_model: str, max_items: int) -> Estimates:
    """From all of the log. A list leads on by its last click as far as that satisfied, and else as with no click."""
    lists, logged, rows = fitting.lists_and_pairs(log)
    if click_model == "position":
        fitting.warn_if_confounded(lists, max_items)
    if click_model == "satisfaction":
        n_pairs = (len(chosen.states) + 1) * len(chosen.items)
        checks.fits_in_memory("item_satisfaction, with a number for each of n_states x n_items pairs,", 24 * n_pairs)
    fit = fitting.fit(lists, click_model, len(logged.item), int(lists.place.max()) + 1)
    model = fit.parameters
    pair = _pairs(log, chosen, logged.state, logged.item)
    is_chosen = pair >= 0

    if click_model == "position":
        user = ClickModel(attention=model.attention[:max_items], satisfaction=0)
    elif click_model == "dependent":
        user = ClickModel(satisfaction=model.satisfaction[:max_items])
    else:
        table = np.full((len(chosen.states) + 1, len(chosen.items)), fit.usual_satisfaction)
        table[np.divmod(pair[is_chosen], len(chosen.items) + 1)] = model.item_satisfaction[is_chosen]
        user = ClickModel(persistence=model.persistence[0], item_satisfaction=table)

    satisfied = np.empty(len(rows))
    satisfied[rows] = fit.satisfied
    clicks = log.shown.at(log.clicked)
    is_last = np.diff(clicks.row, append=-1) != 0
    no_click = np.full(len(next_state), -1)
    last_click = no_click.copy()
    last_click[clicks.row[is_last]] = clicks.ids.codes[is_last]
    outcomes = [_pairs(log, chosen, log.state.codes, item) for item in (last_click, no_click)]
    moves = _moves(np.concatenate(outcomes), np.tile(next_state, 2), np.append(satisfied, 1 - satisfied))
    return Estimates(pair[is_chosen], model.attraction[is_chosen], moves, user)


def _pairs(log: "Lists", chosen: Chosen, state_codes: np.ndarray, item_codes: np.ndarray) -> Ints:
    """-1 where the state or the item was not chosen. The item code -1 is no click."""
    n_items = len(chosen.items)
    state = ranks(chosen.states, log.state._replace(codes=state_codes))
    item = ranks(chosen.items, log.shown.ids._replace(codes=item_codes))
    item[item_codes < 0] = n_items
    pair = state.astype(np.int64)
    pair *= n_items + 1
    pair += item
    pair[(state < 0) | (item < 0)] = -1
    return pair


def _moves(pair: Ints, next_state: Ints, weight: Floats) -> Moves:
    counts = (pair >= 0) & (weight > 0)
    return Moves(pair[counts], next_state[counts], weight[counts])
