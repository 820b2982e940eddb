"""What PooledVI makes of a pair: its own data, plus kappa observations' worth of its item's. Eight pairs at a time.

A pair has n examinations and k clicks, its item has C clicks in all states, and kappa is `pooling`. A next value is
kept as its shortfall from the step's best value, so that equal values give exact ties.
"""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, exponent, fma, load, maximum, minimum, sqrt
from fastcasc.compiler.picking import pick, pick_four
from fastcasc.kernels.step_counts import StepCounts
from fastcasc.learners.shortlists import Row
from fastcasc.model.checks import Floats

NEGLECT = 0.16  # for each doubling by which a count lags
CLICKS_BY_NEGLECT = 3.0  # imagined, so that bad luck at first does not last
ATTRACTION_BONUS = 0.7  # in standard deviations
ITEM_BONUS = 1.5  # on a next value, in spreads
PAIR_BONUS = 0.4

# The columns of the items' table:
PRIOR = 0
VARIANCE = 1  # of that prior
PER_ROOT_CLICK = 2  # 1 / sqrt(C + 1)
STAYS = 3  # the clicks that kept the state
ALL_CLICKS = 4  # C
EVIDENCE = 5  # the sum over states of n / (n + kappa), so that no one state outweighs the rest
HITS = 6  # and of k / (n + kappa)
LED_TO = 7  # and one more for each step: the shortfalls of the states that the others led to, and of one mean state

SCALES = np.dtype([(name, np.float64) for name in ("best", "mean_shortfall", "spread", "leap")])


class Beliefs(NamedTuple):
    seen: StepCounts  # beside each clicked pair, for each step, the shortfalls of the states that it led to
    items: Floats  # (N+2, LED_TO + H)
    shortfall: Floats  # (S, H) of each state's value at the next step
    scales: np.ndarray  # (H,) of SCALES, likewise
    pooling: float
    optimism: float


class Situation(NamedTuple):
    """What the rules need of a step and a state."""

    step: int
    rewards: Floats
    shortfall: float  # the state's own
    owed: float  # kappa max(1, 2 visits / N): a count + kappa that is lower has been neglected


@inline
def renew_prior(item: Floats, overall_rate: float, pooling: float) -> None:
    """An item's prior: it starts from what all items did."""
    prior = (item[HITS] + overall_rate) / (item[EVIDENCE] + 1)
    item[VARIANCE] = prior * (1 - prior) / (pooling * item[EVIDENCE] + 2)
    item[PRIOR] = prior


@inline
def note_click(item: Floats, has_stayed: bool) -> None:
    item[ALL_CLICKS] += 1
    item[PER_ROOT_CLICK] = 1 / math.sqrt(item[ALL_CLICKS] + 1)
    item[STAYS] += has_stayed


@inline
def _neglect(situation: Situation, per_count: Lanes) -> Lanes:
    return NEGLECT * maximum(exponent(situation.owed * per_count), 0.0)


@inline
def attractions(beliefs: Beliefs, situation: Situation, row: Row, first: int) -> tuple[Lanes, Lanes]:
    """A pair's mean, and its index."""
    prior, variance, _, _ = pick_four(beliefs.items, row.items, first, PRIOR)
    per_examination = 1.0 / (load(row.examined, first) + beliefs.pooling)
    pooled_share = beliefs.pooling * per_examination
    mean = fma(load(row.clicks, first), per_examination, pooled_share * prior)

    one_more_click = (1.0 - mean) * per_examination
    pooled_variance = pooled_share * pooled_share * variance
    deviation = sqrt(maximum(fma(mean, one_more_click, pooled_variance), 0.0))
    bonus = fma(_neglect(situation, per_examination), fma(CLICKS_BY_NEGLECT, one_more_click, deviation), deviation)
    return mean, minimum(fma(ATTRACTION_BONUS * beliefs.optimism, bonus, mean), 1.0)


@inline
def weights(beliefs: Beliefs, situation: Situation, row: Row, first: int) -> tuple[Lanes, Lanes]:
    """A pair's plain weight, and that with its bonus and its leap."""
    _, _, per_root_click, stays = pick_four(beliefs.items, row.items, first, PRIOR)
    scales = beliefs.scales[situation.step]
    per_click = 1.0 / (load(row.clicks, first) + beliefs.pooling)
    pooled_share = beliefs.pooling * per_click

    # The item's next value. A click that kept the state, wherever that was, counts as keeping this one.
    led_to = fma(stays, situation.shortfall, pick(beliefs.items, row.items, first, LED_TO + situation.step))
    item_shortfall = led_to * (per_root_click * per_root_click)

    own_sum = pick(beliefs.seen.beside_clicked.table, row.clicked, first, situation.step)
    next_value = scales["best"] - fma(own_sum, per_click, pooled_share * item_shortfall)
    plain = pick(situation.rewards, row.items, first, 0) + next_value

    of_pair = fma(PAIR_BONUS, _neglect(situation, per_click), PAIR_BONUS) * sqrt(per_click)
    bonus = scales["spread"] * fma(ITEM_BONUS * pooled_share, per_root_click, of_pair)
    return plain, plain + fma(scales["leap"], per_click, bonus)
