"""Find the contenders: the few items whose index a bandit must compute, because they may be among the m best.

A group is a state's items with equal counts and rewards. An index is base + draw x width. Only the width changes with
the level, the logarithmic term of the state's visits: it rises, but no faster than the level. So a group's last index
bounds its present one from both sides, and a step costs what its state has seen, not N.
"""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import (
    LANES,
    Lanes,
    exceeds,
    lane_array,
    load,
    lowest_bit,
    matches,
    padded,
    store,
    where_equal,
)
from fastcasc.compiler.picking import pick
from fastcasc.kernels import groups as grouping
from fastcasc.kernels.groups import COUNT, FIRST_MEMBER, NEXT, Groups, item_of, numbers_of
from fastcasc.kernels.highest import Top, emptied, keep_highest, keep_if_high, new_top
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, StepCounts, pair_number, pairs_of
from fastcasc.learners.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.task import Task

BASE = LANES  # a group's numbers: its last base and width, times its reward, and that width over its level
WIDTH, SLOPE = 3 * LANES, 4 * LANES
FEW_ITEMS = 32
_ROUNDING = 1e-9


class Contenders(NamedTuple):
    """Scratch space for the contenders of one step."""

    items: Indices
    pairs: Indices
    groups: Ints  # -1 for an item that stands for itself alone
    base: Floats
    width: Floats


class Bandit(NamedTuple):
    seen: StepCounts
    groups: Groups
    rewards: Rewards
    by_reward: Indices  # (2, rows, N) the items by falling and by rising reward, if untried items go by that
    first_untried: Ints  # (S, 2) in those two orders
    contenders: Contenders
    top: Top
    untried_win: bool  # whether an item that was never tried beats all others
    few_items: int  # with at most this many items, all are contenders


def new_bandit(task: Task, seen: StepCounts, counts: range, is_drawing: bool, n_columns: int = 5) -> Bandit:
    """An index depends on the columns `counts` of `seen`. With `is_drawing`, untried items are ranked by reward."""
    rewards = task.rewards[:, : task.n_items * (is_drawing and task.n_items > FEW_ITEMS)]
    by_reward = np.stack([np.argsort(-rewards, kind="stable"), np.argsort(rewards, kind="stable")]).astype(np.uint32)
    size = padded(task.n_items + task.max_items)
    base, width = lane_array(2, size)
    return Bandit(
        seen=seen,
        groups=grouping.new_groups(task, seen, n_columns, counts),
        rewards=new_rewards(task),
        by_reward=checks.frozen(by_reward),
        first_untried=np.zeros((task.n_states, 2), np.int64),
        contenders=Contenders(
            np.zeros(size, np.uint32), np.zeros(size, np.uint32), np.zeros(size, np.int64), base, width
        ),
        top=new_top(task.max_items),
        untried_win=not is_drawing,
        few_items=FEW_ITEMS,
    )


def bandit_bytes(task: Task) -> int:
    return 2 * rewards_bytes(task) + 40 * task.n_states + 200 * task.n_items + 2**20


@inline
def counts_of(bandit: Bandit, first: int) -> tuple[Lanes, Lanes]:
    """The examinations and the clicks of eight contenders."""
    return column_of(bandit, first, EXAMINED), column_of(bandit, first, CLICKS)


@inline
def column_of(bandit: Bandit, first: int, column: int) -> Lanes:
    return pick(bandit.seen.pairs.table, bandit.contenders.pairs, first, column)


@inline
def set_index(bandit: Bandit, first: int, base: Lanes, width: Lanes) -> None:
    """Store eight contenders' indices. With an infinite width, an item comes first whatever its reward."""
    store(bandit.contenders.base, first, base)
    store(bandit.contenders.width, first, width)


@inline
def find_contenders(bandit: Bandit, state: int, allowed: Any, level: float, draw: float) -> int:
    """List the state's contenders in `bandit.contenders`, and return how many there are."""
    if allowed is not None:
        return list_allowed(bandit, state, allowed)
    if bandit.seen.no_click <= bandit.few_items:
        return list_all(bandit, state)
    if bandit.by_reward.shape[2] == 0:
        count = _list_first_untried(bandit, state)
    else:
        count = _list_untried_by_reward(bandit, state, int64(draw < 0))
    if bandit.untried_win and count == len(bandit.top.items):
        return count
    if grouping.start_afresh(bandit.groups, state, bandit.seen.visits[state]):
        _form_groups(bandit, state)
    return _list_groups(bandit, state, count, max(level, 1e-300), draw)


@inline
def _put(bandit: Bandit, at: int, item: int, pair: int, group: int) -> None:
    bandit.contenders.items[at] = item
    bandit.contenders.pairs[at] = pair
    bandit.contenders.groups[at] = group


@inline
def list_allowed(bandit: Bandit, state: int, allowed: Indices) -> int:
    for at in range(len(allowed)):
        _put(bandit, at, allowed[at], pair_number(bandit.seen, state, allowed[at]), -1)
    for at in range(len(allowed), padded(len(allowed))):  # so that the draws beside them depend on no earlier step
        bandit.contenders.pairs[at] = 0
    return len(allowed)


@inline
def list_all(bandit: Bandit, state: int) -> int:
    for item in range(padded(bandit.seen.no_click)):
        bandit.contenders.items[item] = item
        bandit.contenders.pairs[item] = 0
    own = pairs_of(bandit.seen, state)
    for at in range(len(own)):
        bandit.contenders.pairs[own[at, KEY]] = own[at, VALUE]
    return bandit.seen.no_click


@inline
def _list_first_untried(bandit: Bandit, state: int) -> int:
    own = pairs_of(bandit.seen, state)
    at = bandit.first_untried[state, 0]
    while at < len(own) and own[at, KEY] == at:
        at += 1
    item = bandit.first_untried[state, 0] = at
    count = 0
    while count < len(bandit.top.items) and item < bandit.seen.no_click:
        is_tried = at < len(own) and own[at, KEY] == item
        _put(bandit, count, item, 0, -1)
        count += not is_tried
        at += is_tried
        item += 1
    return count


@inline
def untried_by_reward(bandit: Bandit, state: int, is_rising: int) -> Indices:
    """Return the items by falling or rising reward, from the first that the state has never tried."""
    items = bandit.by_reward[is_rising, bandit.rewards.row[state]]
    rank = bandit.first_untried[state, is_rising]
    while rank < len(items) and pair_number(bandit.seen, state, items[rank]) > 0:
        rank += 1
    bandit.first_untried[state, is_rising] = rank
    return items[rank:]


@inline
def _list_untried_by_reward(bandit: Bandit, state: int, is_rising: int) -> int:
    count = 0
    for item in untried_by_reward(bandit, state, is_rising):
        _put(bandit, count, item, 0, -1)
        count += pair_number(bandit.seen, state, item) == 0
        if count == len(bandit.top.items):
            break
    return count


@inline
def _list_groups(bandit: Bandit, state: int, count: int, level: float, draw: float) -> int:
    """Add the groups whose highest possible score reaches the m-th best of the lowest possible scores."""
    rows = grouping.rows_of(bandit.groups, state)
    n_groups = bandit.groups.extents[state, COUNT]
    lowest, low_factor = (WIDTH, draw) if draw > 0 else (SLOPE, draw * level)
    highest, high_factor = (SLOPE, draw * level) if draw > 0 else (WIDTH, draw)
    top = emptied(bandit.top, len(bandit.top.items))
    for at in range(len(rows)):
        keep_highest(top, at * LANES, load(rows[at], BASE) + load(rows[at], lowest) * low_factor, n_groups)
    bar = top.scores[-1] * (1 - _ROUNDING if top.scores[-1] > 0 else 1 + _ROUNDING) - _ROUNDING
    for at in range(len(rows)):
        row = rows[at]
        lanes = exceeds(load(row, BASE) + load(row, highest) * high_factor, bar) | matches(load(row, SLOPE), np.inf)
        while lanes and at * LANES + lowest_bit(lanes) < n_groups:
            pair = int64(row[FIRST_MEMBER + lowest_bit(lanes)])
            _put(bandit, count, item_of(bandit.groups, pair), pair, at * LANES + lowest_bit(lanes))
            count += 1
            lanes &= lanes - 1
    return count


@inline
def best_contenders(bandit: Bandit, state: int, count: int, level: float, draw: float) -> Ints:
    """Up to m items by falling index x reward, once `set_index` has been called. Ties go to the lower item."""
    if bandit.seen.no_click <= bandit.few_items:
        return best_listed(bandit, state, count, draw)
    contenders = bandit.contenders
    rewards = bandit.rewards.table[bandit.rewards.row[state]]
    top = emptied(bandit.top, len(bandit.top.items))
    length = 0
    for at in range(count):
        item = int64(contenders.items[at])
        width = contenders.width[at]
        score = (contenders.base[at] + draw * width) * rewards[item] if width < np.inf else np.inf
        is_kept = keep_if_high(top, item, score)
        length += 1
        if contenders.groups[at] >= 0:
            numbers = numbers_of(bandit.groups, state, contenders.groups[at])
            numbers[BASE] = contenders.base[at] * rewards[item]
            numbers[WIDTH] = width * rewards[item] if width < np.inf else np.inf
            numbers[SLOPE] = numbers[WIDTH] / level if level > 0 else np.inf
            pair = int64(bandit.groups.members.table[contenders.pairs[at], NEXT])
            while is_kept and pair > 0:
                is_kept = keep_if_high(top, item_of(bandit.groups, pair), score)
                pair = int64(bandit.groups.members.table[pair, NEXT])
                length += 1
    return top.items[: min(length, len(top.items))]


@inline
def best_listed(bandit: Bandit, state: int, count: int, draw: float) -> Ints:
    """Do as `best_contenders`, eight items at a time, after `list_all` or `list_allowed`."""
    contenders = bandit.contenders
    rewards = bandit.rewards.table[bandit.rewards.row[state]]
    top = emptied(bandit.top, len(bandit.top.items))
    for first in range(0, count, LANES):
        width = load(contenders.width, first)
        score = (load(contenders.base, first) + draw * width) * pick(rewards, contenders.items, first, 0)
        keep_highest(top, first, where_equal(width, np.inf, width, score), count)
    best = top.items[: min(count, len(top.items))]
    for place in range(len(best)):
        best[place] = contenders.items[best[place]]
    return best


@subroutine
def _form_groups(bandit: Bandit, state: int) -> None:
    own = pairs_of(bandit.seen, state)
    for at in range(len(own)):
        if own[at, KEY] < bandit.seen.no_click:
            _join(bandit, state, own[at, VALUE], own[at, KEY])


@inline
def _join(bandit: Bandit, state: int, pair: int, item: int) -> None:
    rewards = bandit.rewards.table[bandit.rewards.row[state]]
    group = grouping.join(bandit.groups, bandit.seen.pairs.table, rewards, state, pair, item)
    if group >= 0:  # nothing is known of its index yet
        numbers = numbers_of(bandit.groups, state, group)
        numbers[BASE] = numbers[WIDTH] = 0
        numbers[SLOPE] = np.inf


@inline
def regroup(bandit: Bandit, state: int, items: Ints, pairs: Ints) -> None:
    """Move these items, whose counts have changed, into the groups that they now belong to."""
    if grouping.follow_visit(bandit.groups, state, bandit.seen.visits[state]):
        for place in range(len(items)):
            grouping.leave(bandit.groups, state, pairs[place])
        for place in range(len(items)):
            _join(bandit, state, pairs[place], items[place])


@inline
def regroup_examined(memory: Any, outcome: StepOutcome) -> None:
    """The `observe` of a learner whose memory has a `bandit`."""
    regroup(memory.bandit, outcome.state, outcome.examined, memory.bandit.seen.latest)
