"""A policy's value in a fitted model, and how each list of the log would correct it.

A list has two kinds of residual: each click less its chance, and the next state's value less the expected one. Each is
weighted by the value's derivative for that pair, divided by the pair's readings or moves in the whole log. A reading
is a showing at which the user got to the item and noticed it.
"""

from typing import NamedTuple

import numpy as np

from fastcasc.api.planning import evaluate
from fastcasc.instances.fitted_model import Fitted
from fastcasc.instances.numbered_log import NumberedLog
from fastcasc.kernels.derivatives import Derivatives, differentiate_step
from fastcasc.kernels.derived import true_model_of
from fastcasc.kernels.moves import next_values
from fastcasc.kernels.user import ENDING
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP

_FEWEST_READINGS = 1  # the least that a residual is divided by, so that no one list counts without bound
_FEWEST_MOVES = 0.1


class Corrected(NamedTuple):
    value: float  # the policy's value in the fitted model
    corrections: Floats  # one for each list. Over a whole log that the model has not seen, their sum corrects `value`
    unchecked: float  # the share of the policy's readings on pairs with under one expected click in the log


class Usage(NamedTuple):
    """What a policy does with the pairs that it shows, over an episode. The last row stands for all other pairs."""

    pairs: Ints  # sorted; each state's pair for no click is included
    readings: Floats
    by_attraction: Floats
    movers: Floats  # (pairs, H)
    next_value: Floats  # (pairs, H)

    def row_of(self, pairs: Ints) -> Ints:
        rows = np.searchsorted(self.pairs, pairs)
        return np.where(self.pairs.take(rows, mode="clip") == pairs, rows, len(self.pairs))


def usage_of(mdp: CascadingMDP, policy: Ints, values: Floats) -> Usage:
    """Follow the policy forwards through an episode, and total its use of each pair. `values` are the policy's own."""
    model = true_model_of(mdp)
    items = np.insert(policy, mdp.max_items, -1, axis=2) % (mdp.n_items + 1)  # padding becomes no click
    pairs, row = np.unique(items + np.arange(mdp.n_states)[:, None] * (mdp.n_items + 1), return_inverse=True)
    checks.fits_in_memory(f"judging {len(pairs):,} pairs over horizon={mdp.horizon:,}", 24 * len(pairs) * mdp.horizon)
    usage = Usage(pairs, *np.zeros((2, len(pairs) + 1)), *np.zeros((2, len(pairs) + 1, mdp.horizon)))
    visits = mdp.task.start_distribution
    endings = np.empty(mdp.max_items + 1, ENDING)
    for step, rows in enumerate(row.reshape(items.shape)):
        found = Derivatives(*np.zeros((4, *rows.shape)))
        following = np.zeros(mdp.n_states + 1)
        ahead = next_values(model.moves, values[step + 1])
        differentiate_step(model, ahead, policy[step], visits, endings, found, following)
        visits = following[:-1] + following[-1] / mdp.n_states
        totals = usage.readings, usage.by_attraction, usage.movers[:, step], usage.next_value[:, step]
        for total, part in zip(totals, found, strict=True):
            total += np.bincount(rows.ravel(), part.ravel(), len(total))
    return usage


def corrected(log: NumberedLog, fitted: Fitted, policy: Ints) -> Corrected:
    """Value a policy on the fitted model, and work out each logged list's correction to that value."""
    mdp = fitted.mdp
    values = evaluate(mdp, policy)
    value = float(mdp.task.start_distribution @ values[0])
    usage = usage_of(mdp, policy, values)

    # Only the entries of the policy's own pairs matter.
    lists = log.paired.lists
    row_of_pair = usage.row_of(log.pair_of(log.paired.state, log.paired.item))
    entries = np.flatnonzero((row_of_pair < len(usage.pairs))[lists.pair])
    row = row_of_pair[lists.pair[entries]]
    reading = fitted.fit.expected.reading[entries]
    chance = reading * fitted.attraction[lists.pair[entries]]
    readings = np.bincount(row, reading, len(usage.readings))
    expected_clicks = np.bincount(row, chance, len(usage.readings))

    weight = usage.by_attraction / np.maximum(readings, _FEWEST_READINGS)
    whose = log.paired.rows[np.searchsorted(lists.starts, entries, side="right") - 1]
    corrections = np.zeros(len(log.state))
    np.add.at(corrections, whose, weight[row] * (lists.clicked[entries] - chance))

    # How often a pair moved users is itself random, so its residuals are divided by the expected number of moves.
    satisfied = fitted.satisfied[log.state >= 0].sum()
    n_clicks = np.count_nonzero(lists.clicked & np.repeat(log.state[log.paired.rows] >= 0, np.diff(lists.starts)))
    by_click = usage.row_of(log.pair_of(log.lists.state.codes, log.last_click))
    by_none = usage.row_of(log.pair_of(log.lists.state.codes, np.full(len(log.state), -1)))
    moves = expected_clicks * satisfied / max(n_clicks, 1) + np.bincount(by_none, 1 - fitted.satisfied, len(readings))
    weights = usage.movers / np.maximum(moves, _FEWEST_MOVES)[:, None]
    for rows, share in (by_click, fitted.satisfied), (by_none, 1 - fitted.satisfied):
        moved = np.flatnonzero((rows < len(usage.pairs)) & (share > 0))
        for step in range(mdp.horizon):
            residual = values[step + 1, log.next_state[moved]] - usage.next_value[rows[moved], step]
            corrections[moved] += share[moved] * weights[rows[moved], step] * residual

    corrections[log.first_lists] += (values[0, log.state[log.first_lists]] - value) / len(log.first_lists)

    before_leaving = usage.readings[:-1] * (usage.pairs // (mdp.n_items + 1) < len(log.states))
    return Corrected(value, corrections, float(before_leaving @ (expected_clicks[:-1] < 1) / before_leaving.sum()))
