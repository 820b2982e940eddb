"""For CascadeBetaTS, sample a state's m highest Beta draws times rewards without drawing for every item.

The distribution is that of drawing for all. Each state has a bar, a threshold that a few times m scores pass. The items
that may pass it, the candidates, are found by skipping: through the tried items by their chances, and through the
untried ones by geometric draws. If too few pass, the bar is lowered, and the other items are drawn again, given that
they did not pass.
"""

import math
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import LANES, load, total
from fastcasc.kernels import groups as grouping
from fastcasc.kernels.groups import COUNT, FIRST_MEMBER, GROUP, item_of, numbers_of
from fastcasc.kernels.highest import emptied, keep_if_high
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.sampling import Rng, beta, uniform
from fastcasc.kernels.sorting import sort_descending
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, pair_number, pairs_of
from fastcasc.learners.shortcuts.contenders import Bandit, untried_by_reward
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

HAZARD = LANES  # of a group, which here has one item: -log(1 - its chance to be a candidate)
HEIGHT, STRIDE = range(2)  # a bar is the best reward x (1 - exp(-height)). The stride is the height's last log change
FEW_ITEMS = 128  # with at most this many items, every item gets a draw
_LONGEST_STRIDE = 0.15
_LOOSEST = 0.7  # an envelope with more mass is not used, and the item is always drawn


class ScoreRange(NamedTuple):
    """The scores that are looked for. The items that scored above the ceiling are known."""

    bar: float
    ceiling: float


def new_bars(task: Task) -> Floats:
    height = max(math.log(task.n_items / (3 * task.max_items + 5)), 0.1)
    return np.tile([height, -_LONGEST_STRIDE], (task.n_states, 1))


@inline
def can_skip(bandit: Bandit, state: int) -> bool:
    """Whether skipping applies. It needs many items, and m that pay, since an item that pays nothing passes no bar."""
    if bandit.seen.no_click <= FEW_ITEMS:
        return False
    return _rewards(bandit, state)[bandit.by_reward[0, bandit.rewards.row[state], len(bandit.top.items) - 1]] > 0


@inline
def highest_draws(bandit: Bandit, bars: Floats, state: int, rng: Rng) -> Ints:
    """The m items with the highest draw x reward, from the highest."""
    if grouping.start_afresh(bandit.groups, state, bandit.seen.visits[state]):
        _list_tried(bandit, bars, state)
    max_items = len(bandit.top.items)
    emptied(bandit.top, max_items)
    ceiling = np.inf
    n_passed = 0.0
    while True:
        scores = ScoreRange(_bar(bandit, bars, state), ceiling)
        n_passed += _draw_tried(bandit, state, scores, rng) + _draw_untried(bandit, state, scores, rng)
        if n_passed >= max_items:
            break
        ceiling = scores.bar
        _move_bar(bandit, bars, state, -1.0)
    if n_passed > 5 * max_items + 20:
        _move_bar(bandit, bars, state, 1.0)
    return bandit.top.items


@inline
def _rewards(bandit: Bandit, state: int) -> Floats:
    return bandit.rewards.table[bandit.rewards.row[state]]


@inline
def _bar(bandit: Bandit, bars: Floats, state: int) -> float:
    best = _rewards(bandit, state)[bandit.by_reward[0, bandit.rewards.row[state], 0]]
    return -best * math.expm1(-bars[state, HEIGHT])


@subroutine
def _move_bar(bandit: Bandit, bars: Floats, state: int, direction: float) -> None:
    """Raise or lower the state's bar. The stride shrinks when the direction reverses, and grows otherwise."""
    last = bars[state, STRIDE]
    bars[state, STRIDE] = direction * min(abs(last) * (1.3 if last * direction > 0 else 0.5), _LONGEST_STRIDE)
    bars[state, HEIGHT] = min(bars[state, HEIGHT] * math.exp(bars[state, STRIDE]), 30.0)
    bar = _bar(bandit, bars, state)
    for group in range(bandit.groups.extents[state, COUNT]):
        _renew_hazard(bandit, state, group, bar)


@subroutine
def _list_tried(bandit: Bandit, bars: Floats, state: int) -> None:
    """Give each tried item a group, in the order in which they were first tried, so that draws are reproducible."""
    own = pairs_of(bandit.seen, state)
    count = len(own) - (len(own) > 0 and own[len(own) - 1, KEY] == bandit.seen.no_click)
    order = bandit.contenders.items[:count]
    for at in range(count):
        order[at] = at
        bandit.contenders.base[at] = -float(own[at, VALUE])
    sort_descending(order, bandit.contenders.base)
    for at in order:
        group = grouping.found_group(bandit.groups, state, own[at, VALUE], own[at, KEY])
        _renew_hazard(bandit, state, group, _bar(bandit, bars, state))


@inline
def note_examined(bandit: Bandit, bars: Floats, state: int, items: Ints) -> None:
    if grouping.follow_visit(bandit.groups, state, bandit.seen.visits[state]):
        bar = _bar(bandit, bars, state)
        for place in range(len(items)):
            pair = bandit.seen.latest[place]
            if item_of(bandit.groups, pair) < 0:
                grouping.found_group(bandit.groups, state, pair, items[place])
            _renew_hazard(bandit, state, bandit.groups.members.table[pair, GROUP], bar)


@inline
def _renew_hazard(bandit: Bandit, state: int, group: int, bar: float) -> None:
    numbers = numbers_of(bandit.groups, state, group)
    pair = int64(numbers[FIRST_MEMBER])
    clicks = bandit.seen.pairs.table[pair, CLICKS]
    skips = bandit.seen.pairs.table[pair, EXAMINED] - clicks
    reward = _rewards(bandit, state)[item_of(bandit.groups, pair)]
    numbers[HAZARD] = -math.log1p(-candidate_chance(clicks, skips, bar / reward)) if reward > bar else 0.0


@subroutine
def candidate_chance(clicks: float, skips: float, least: float) -> float:
    """Bound from above the chance that Beta(1 + clicks, 1 + skips) exceeds `least`, exactly if either count is 0.

    Otherwise it is the mass under the tangent of the log density, which is concave.
    """
    if clicks == 0:
        return math.exp((skips + 1) * math.log1p(-least))
    if skips == 0:
        return -math.expm1((clicks + 1) * math.log(least))
    decay = skips / (1 - least) - clicks / least
    if decay <= 0:
        return 1.0
    log_scale = math.lgamma(clicks + skips + 2) - math.lgamma(clicks + 1) - math.lgamma(skips + 1)
    mass = math.exp(log_scale + clicks * math.log(least) + skips * math.log1p(-least)) / decay
    return mass if mass < _LOOSEST else 1.0


@inline
def candidate_draw(clicks: float, skips: float, least: float, is_sure: bool, rng: Rng) -> float:
    """Draw a candidate's attraction. A result of at most `least` means only that the item did not pass."""
    if is_sure:
        return beta(rng, 1 + clicks, 1 + skips)
    if clicks == 0:
        return 1 - (1 - least) * math.exp(-_exponential(rng) / (skips + 1))
    if skips == 0:
        return (1 - uniform(rng) * candidate_chance(clicks, skips, least)) ** (1 / (clicks + 1))
    decay = skips / (1 - least) - clicks / least
    excess = _exponential(rng) / decay
    if least + excess >= 1:
        return 0.0
    log_ratio = clicks * math.log1p(excess / least) + skips * math.log1p(-excess / (1 - least)) + decay * excess
    return least + excess if -_exponential(rng) < log_ratio else 0.0


@inline
def _exponential(rng: Rng) -> float:
    return -math.log(1 - uniform(rng))


@inline
def _draw_tried(bandit: Bandit, state: int, scores: ScoreRange, rng: Rng) -> int:
    """Draw for the tried items whose hazards use up an exponential draw, and return how many passed the bar."""
    rows = grouping.rows_of(bandit.groups, state)
    n_groups = bandit.groups.extents[state, COUNT]
    n_passed = 0
    left = _exponential(rng)
    for at in range(len(rows)):
        row = rows[at]
        of_row = total(load(row, HAZARD))
        if of_row <= left:
            left -= of_row
            continue
        for lane in range(min(LANES, n_groups - at * LANES)):
            left -= row[HAZARD + lane]
            if left < 0:
                left = _exponential(rng)
                pair = int64(row[FIRST_MEMBER + lane])
                item = item_of(bandit.groups, pair)
                clicks = bandit.seen.pairs.table[pair, CLICKS]
                skips = bandit.seen.pairs.table[pair, EXAMINED] - clicks
                least = scores.bar / _rewards(bandit, state)[item]
                draw = candidate_draw(clicks, skips, least, row[HAZARD + lane] == np.inf, rng)
                n_passed += _passes(bandit, state, scores, item, draw, clicks, skips, rng)
    return n_passed


@inline
def _draw_untried(bandit: Bandit, state: int, scores: ScoreRange, rng: Rng) -> float:
    """Draw for the untried items, whose Beta is uniform, and return about how many passed the bar.

    They go by falling reward, so the next item's chance bounds that of all that follow.
    """
    items = untried_by_reward(bandit, state, 0)
    rewards = _rewards(bandit, state)
    untried_share = 1 - bandit.groups.extents[state, COUNT] / bandit.seen.no_click
    rank = 0
    n_passed = reward = hazard = 0.0
    while rank < len(items) and rewards[items[rank]] > scores.bar:
        if rewards[items[rank]] != reward:
            reward = rewards[items[rank]]
            hazard = math.log(reward / scores.bar)
        rank += int64(min(_exponential(rng) / hazard, len(items))) + 1
        if rank <= len(items):
            item = int64(items[rank - 1])
            draw = 1 - (1 - scores.bar / reward) * uniform(rng)
            if draw * rewards[item] < bandit.top.scores[-1]:  # the list is full, so a slow look-up is saved
                n_passed += untried_share
            elif draw * rewards[item] > scores.bar and pair_number(bandit.seen, state, item) == 0:
                n_passed += _passes(bandit, state, scores, item, draw, 0.0, 0.0, rng)
    return n_passed


@inline
def _passes(
    bandit: Bandit, state: int, scores: ScoreRange, item: int, draw: float, clicks: float, skips: float, rng: Rng
) -> bool:
    reward = _rewards(bandit, state)[item]
    if scores.ceiling < np.inf:
        for place in range(len(bandit.top.items)):
            if bandit.top.items[place] == item and bandit.top.scores[place] > scores.ceiling:
                return False
        while draw * reward > scores.ceiling:
            draw = beta(rng, 1 + clicks, 1 + skips)
    if draw * reward > scores.bar:
        keep_if_high(bandit.top, item, draw * reward)
    return draw * reward > scores.bar
