"""A model from a log of lists, under any click model, with pooled attractions and moves."""

import warnings
from typing import NamedTuple

import numpy as np

from fastcasc.instances import fitting, pooled_moves
from fastcasc.instances.numbered_log import NumberedLog
from fastcasc.instances.pooled_moves import Moves, PooledRows
from fastcasc.kernels.records import Flags
from fastcasc.model import checks, compact
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.mdp import CascadingMDP

_BYTES_A_PAIR = 24  # for a table of item_satisfaction, and its copies


class Fitted(NamedTuple):
    mdp: CascadingMDP
    fit: fitting.Fit
    attraction: Floats  # of each pair of `log.paired`: 0 if the lists that were used never show it
    satisfied: Floats  # for each list of the log, the chance that its last click moved the user


def fitted_model(log: NumberedLog, is_used: Flags | None = None) -> Fitted:
    """Fit a model to all lists, or to those marked. Lists in states that are not kept still help to fit the clicks."""
    paired = log.paired
    is_used = np.ones(len(paired.rows), bool) if is_used is None else is_used
    fit = fitting.fit(paired, log.click_model, is_used[paired.rows])
    attraction = fit.parameters.attraction * fit.is_shown

    satisfied = np.empty(len(paired.rows))
    satisfied[paired.rows] = fit.expected.satisfied
    rows = _fit_moves(log, is_used, satisfied)
    pair = log.pair_of(paired.state, paired.item)
    is_entry = fit.is_shown & (pair >= 0)
    form = _compact(log.shape, pair[is_entry], attraction[is_entry], rows)
    return Fitted(log.model(form, _user(log, fit, pair)), fit, attraction, satisfied)


def _fit_moves(log: NumberedLog, is_used: Flags, satisfied: Floats) -> PooledRows:
    """Fit the transitions, and update `satisfied` in place to take the next states as evidence too."""
    lists = Moves(log.state, log.item_of(log.last_click).astype(np.int64), log.next_state, is_used.astype(float))
    no_click = len(log.items)
    has_click = (log.state >= 0) & (lists.item != no_click)
    clicks = lists.at(has_click)
    unclicked = lists.at((log.state >= 0) & ~has_click)
    chance = pooled_moves.satisfied_given_next_state(clicks, unclicked, satisfied[has_click], log.shape)
    satisfied[has_click] = chance
    by_click = clicks._replace(weight=clicks.weight * chance)
    by_none = clicks._replace(item=np.full(len(chance), no_click), weight=clicks.weight * (1 - chance))
    moves = Moves._make(map(np.concatenate, zip(by_click, by_none, unclicked, strict=True)))
    return pooled_moves.pooled_rows(moves, log.shape)


def _compact(shape: tuple[int, int], pairs: Ints, attraction: Floats, rows: PooledRows) -> compact.Compact:
    """Build the compact form.

    Its moves are the items' rows, the pairs' own rows, and one that leads to "left". A pair with no entry has
    attraction 0.
    """
    from scipy.sparse import csr_array, vstack

    n_states, n_items = shape
    left = n_states - 1
    unclicked = np.arange(left) * (n_items + 1) + n_items
    pairs = np.append(pairs, unclicked)
    state, item = np.divmod(pairs, n_items + 1)
    move = item.copy()
    has_own_row = np.isin(pairs, rows.pairs)
    move[has_own_row] = n_items + 1 + np.searchsorted(rows.pairs, pairs[has_own_row])

    leaving = csr_array(([1.0], ([0], [left])), (1, n_states + 2))
    moves = vstack([rows.by_item, rows.by_pair, leaving], format="csr")
    np.minimum(moves.data, 1, out=moves.data)  # against rounding
    stay, uniform = moves[:, n_states:].toarray().T
    entries = state, item, np.append(attraction, np.ones(left)), move
    return compact.from_columns(entries, moves[:, :n_states], np.full(n_items + 1, len(stay) - 1), stay, uniform, 0, 1)


def _user(log: NumberedLog, fit: fitting.Fit, pair: Ints) -> ClickModel:
    model = fit.parameters
    places = np.minimum(np.arange(log.max_items), len(model.attention) - 1)
    attention = model.attention[places] if fit.family.has_attention else 1.0
    if fit.family.satisfaction_by == "place":
        return ClickModel(attention, 1 - model.dissatisfaction[places])
    if fit.family.satisfaction_by != "pair":
        return ClickModel(attention, 1 - model.dissatisfaction[0])
    factor = _item_factors(log.shape, pair[pair >= 0], model.item_factor[pair >= 0])
    item_satisfaction = 1 - np.minimum(model.dissatisfaction[0] * factor, 1)
    return ClickModel(persistence=model.persistence[0], item_satisfaction=item_satisfaction)


def _item_factors(shape: tuple[int, int], pairs: Ints, factors: Floats) -> Floats:
    """Arrange the pairs' factors as a table of states by items if that fits in memory, else as each item's mean."""
    state, item = np.divmod(pairs, shape[1] + 1)
    if _BYTES_A_PAIR * shape[0] * shape[1] <= checks.memory_limit():
        table = np.ones(shape)
        table[state, item] = factors
        return table
    n_pairs = np.bincount(item, minlength=shape[1])
    means = 1 + np.bincount(item, factors - 1, shape[1]) / np.maximum(n_pairs, 1)
    if not np.allclose(means[item], factors):
        warnings.warn(
            "item_satisfaction differs between states, but each item gets its mean: a table of n_states x n_items "
            "would pass the memory limit, which the environment variable FASTCASC_MAX_GIB sets",
            stacklevel=1,
        )
    return means


def parameter_facts(fit: fitting.Fit) -> dict[str, str]:
    """Each fitted number of the click model, with its standard error."""
    model = fit.parameters
    family = fit.family

    def text(chances: Floats, errors: Floats) -> str:
        return ", ".join(f"{chance:.3f} ± {error:.3f}" for chance, error in zip(chances, errors, strict=False))

    facts = {}
    if family.has_attention:
        facts["attention"] = text(model.attention, fit.errors["attention"])
    if family.satisfaction_by == "place":
        facts["satisfaction"] = text(1 - model.dissatisfaction, fit.errors["dissatisfaction"])
    elif family.satisfaction_by:
        name = "item_satisfaction, overall" if family.satisfaction_by == "pair" else "satisfaction"
        facts[name] = text(1 - model.dissatisfaction[:1], fit.errors["dissatisfaction"])
    if family.has_persistence:
        facts["persistence"] = text(model.persistence, fit.errors["persistence"])
    return facts
