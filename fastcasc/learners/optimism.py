"""What the paper's learners share: its two families of bonuses, and the values built from them.

An upper value is kept as its shortfall from H. While values sit at that cap, which is the normal case, every
expectation is then exactly H, and rounding breaks no tie. An item never clicked has an empty row, so its next
upper value counts as H and its next lower value as 0 with no special case.
"""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Agenda, Board, mark_stale, new_agenda, settle
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.estimates import Estimates, estimates_bytes, expectation, moments, new_estimates, refresh_row
from fastcasc.kernels.lanes import LANES, lane_array, load, maximum, minimum, splat, sqrt, store, where_equal
from fastcasc.kernels.ledger import Ledger, last_moments, new_ledger, note_move
from fastcasc.kernels.tally import Tally, changed_pair
from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task


class Constants(NamedTuple):
    """A bonus is scale x (root x sqrt(variance x log / n) + bias x log / n), before its cap."""

    root: float
    bias: float
    log: float
    row_bias: float  # bias x log for a transition row


class Outlook(NamedTuple):
    """Optimism about the next state, for each state and action (an item, or a whole list)."""

    estimates: Estimates
    ledger: Ledger
    agenda: Agenda
    root: Floats  # (S, A) what multiplies a standard deviation in the bonus
    bias: Floats  # (S, A) the bonus's term in 1/n; infinite until the first click
    ahead: Floats  # (H+1, S x LANES) a table for each step, with the columns below
    bonus: Floats  # (A,) of the backup under way
    lower: Floats  # (A,) its expected next lower value, less that bonus


SHORTFALL, SQUARE, SPREAD, LOWER, CERTAINTY = range(5)  # the last is the loss bound's shortfall


def new_outlook(task: Task, width: int) -> Outlook:
    root, bias = lane_array(task.n_states, width), lane_array(task.n_states, width, fill=np.inf)
    ahead = lane_array(task.horizon + 1, task.n_states * LANES)
    estimates = new_estimates(task.n_states, width)
    ledger = new_ledger(task.n_states, width, task.horizon)
    return Outlook(estimates, ledger, new_agenda(task), root, bias, ahead, lane_array(width), lane_array(width))


def outlook_bytes(task: Task, width: int) -> int:
    return estimates_bytes(task.n_states, width) + 49 * task.n_states * width + 64 * task.horizon * task.n_states


def checked_parameters(delta: float, bonus_scale: float) -> dict[str, float]:
    return {
        "delta": checks.real("delta", delta, 0, 1, strict=True),
        "bonus_scale": checks.real("bonus_scale", bonus_scale, 0, 1e100),
    }


def regret_constants(task: Task, n_actions: int, episodes: int, delta: float, scale: float) -> Constants:
    """Algorithm 2's."""
    log = math.log(14.0 * episodes * task.horizon * task.n_states * n_actions) - math.log(delta)
    return Constants(2 * scale, 5 * scale, log, 5 * scale * task.horizon * log)


def union_log(task: Task, n_actions: int, delta: float) -> float:
    """The fixed part of Algorithm 3's logarithms."""
    return math.log(7.0 * task.horizon * task.n_states * n_actions) - math.log(delta)


@inline
def identification_constants(union: float, scale: float, horizon: int, seen: Tally) -> Constants:
    """Algorithm 3's, which grow with the episode's number."""
    steps = 0
    for visits in seen.visits:
        steps += visits
    episode = steps // horizon + 1
    growth = math.log(8 * math.e * (episode + 1))
    return Constants(
        4 * scale, 15 * scale, union + growth, 15 * scale * horizon**2 * (union + len(seen.visits) * growth)
    )


@inline
def mean_bonus(constants: Constants, variance: float, count: int) -> float:
    """The bonus of a mean in [0, 1]."""
    if count == 0:
        return 1.0
    ratio = constants.log / count
    return min(constants.root * math.sqrt(variance * ratio) + constants.bias * ratio, 1.0)


@inline
def refresh_bonus(outlook: Outlook, constants: Constants, state: int, action: int, clicks: int) -> None:
    if clicks > 0:
        outlook.root[state, action] = constants.root * math.sqrt(constants.log / clicks)
        outlook.bias[state, action] = constants.row_bias / clicks


@inline
def begin_plan(outlook: Outlook) -> None:
    outlook.ledger.n_moved[0] = 0


@inline
def absorb(outlook: Outlook, constants: Constants, seen: Tally, index: int) -> tuple[int, int]:
    """Take in one of the pairs that changed since the last plan, and return it."""
    state, action, was_clicked = changed_pair(seen, index)
    mark_stale(outlook.agenda, state)
    if was_clicked:
        refresh_row(outlook.estimates, outlook.agenda, seen, state, action)
        outlook.ledger.is_void[state, action // LANES] = True
        refresh_bonus(outlook, constants, state, action, seen.clicks[state, action])
    return state, action


@inline
def look_ahead(outlook: Outlook, step: int, state: int, base: Floats, weight: Floats, linear: float) -> None:
    """Fill `weight` with base + expected next upper value + bonus, and the outlook's `bonus` and `lower`.

    Algorithm 2 (`linear` < 0) adds the root of the expected spread, (upper - lower)**2, to the bonus.
    Algorithm 3 adds `linear` times the expected spread, which there is upper - lower.
    """
    horizon = len(outlook.ahead) - 1
    root, bias, table = outlook.root[state], outlook.bias[state], outlook.ahead[step + 1]
    for group in range(len(weight) // LANES):
        first = group * LANES
        bonus, lower = load(bias, first), splat(0.0)
        if step == horizon - 1:
            future = where_equal(bonus, np.inf, horizon, 0.0)
        else:
            if step == horizon - 2 and linear < 0:  # Algorithm 3 changes every value in every plan
                shortfall, square, spread, lower = last_moments(outlook.ledger, outlook.estimates, state, group, table)
            else:
                shortfall, square, spread, lower = moments(outlook.estimates, state, group, table)
            future, deviation = horizon - shortfall, sqrt(maximum(square - shortfall * shortfall, 0.0))
            if linear < 0:
                bonus += load(root, first) * (deviation + sqrt(spread))
            else:
                bonus += load(root, first) * deviation + linear * spread
        bonus = minimum(bonus, horizon)
        store(outlook.bonus, first, bonus)
        store(outlook.lower, first, lower - bonus)
        store(weight, first, load(base, first) + future + bonus)


@inline
def future_loss(outlook: Outlook, step: int, state: int, action: int) -> float:
    """Twice the bonus plus the expected next loss bound, after `look_ahead`."""
    horizon = len(outlook.ahead) - 1
    if step == horizon - 1:
        expected = horizon if outlook.bias[state, action] == np.inf else 0.0
    else:
        expected = horizon - expectation(outlook.estimates, state, action, outlook.ahead[step + 1], CERTAINTY)
    return 2 * outlook.bonus[action] + expected


@inline
def conclude(outlook: Outlook, board: Board, step: int, state: int, upper: float, lower: float, squared: bool) -> None:
    """Cap a backup's values and store them."""
    horizon = len(board.policy)
    upper, lower = min(upper, horizon), max(lower, 0.0)
    table, at, shortfall = outlook.ahead[step], state * LANES, horizon - upper
    spread = (upper - lower) * (upper - lower) if squared else upper - lower
    is_news = table[at + SHORTFALL] != shortfall or table[at + SPREAD] != spread or table[at + LOWER] != lower
    if is_news and squared and step == horizon - 1:
        note_move(outlook.ledger, table, state)
    table[at + SHORTFALL], table[at + SQUARE] = shortfall, shortfall * shortfall
    table[at + SPREAD], table[at + LOWER] = spread, lower
    settle(outlook.agenda, board, step, state, upper, lower)


@inline
def conclude_loss(outlook: Outlook, board: Board, step: int, state: int, bound: float) -> None:
    horizon = len(board.policy)
    board.loss_bound[step, state] = min(bound, horizon)
    outlook.ahead[step, state * LANES + CERTAINTY] = horizon - board.loss_bound[step, state]
