"""PooledVI: a pair of a state and an item starts from what that item did in other states. It has no guarantee.

A pair has n examinations and k clicks, an item has C clicks in all states, and kappa is `pooling`. Each estimate is the
pair's own data plus kappa observations' worth of its item's. BestPerm on the optimistic estimates gives the list, and
the state's value at that step. Values count from the next pooling on, which comes once the run has grown a little.

A next value is kept as its shortfall from the step's best value, so that equal values give exact ties.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler import lanes
from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, Lanes, exponent, fma, load, maximum, minimum, splat, sqrt, store
from fastcasc.kernels import step_counts as counts
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, StepCounts, in_lanes, move, moves_of, pair_of, unseen
from fastcasc.learners.shortcuts import item_rows
from fastcasc.learners.shortcuts.item_rows import ItemRows, attraction_row, best_list, weight_row
from fastcasc.learners.shortcuts.rewards import rewards_of
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

LISTS_A_WAIT, PAIRS_A_WAIT = 64, 4  # the next pooling waits one list for so many chosen, or so many pairs clicked
WIDER_BY_NEGLECT, CLICKS_BY_NEGLECT = 0.15, 0.15  # what each level adds: to a deviation, and in imagined clicks
ITEM_BONUS, PAIR_BONUS = 2.2, 0.6  # on a next value, in spreads over the root of C + 1, and of k + kappa
LEAST_SPREAD = 0.02  # for each step that is left

CHOSEN, POOLINGS, NEXT_POOLING, PAIRS_CLICKED, LAST_STEP, LAST_SEEN = range(6)
PER_EXAMINATION, PER_CLICK, PER_ROOT_CLICK = counts.own_columns(3)  # 1 / (n + kappa), 1 / (k + kappa), its root


class Attractions(NamedTuple):
    """What the states share about each item's attraction: (N+1,) each."""

    evidence: Floats  # the sum over states of n / (n + kappa), so that no one state outweighs the rest
    hits: Floats  # and of k / (n + kappa)
    prior: Floats
    variance: Floats  # of that prior
    overall: Floats  # 2 + all evidence, 1 + all hits, and their ratio at the last pooling


class Moves(NamedTuple):
    """What the states share about where each item leads."""

    clicks: Floats  # (N+1,) C
    stays: Floats  # (N+1,) the clicks that kept the state
    total: Floats  # (H, N+1) the shortfalls of the states that the others led to, and of one mean state
    shortfall: Floats  # (H, N+1) that total over C + 1, less the item's bonus
    staying: Floats  # (N+1,) the stays over C + 1


class Values(NamedTuple):
    latest: Floats  # (S, H) infinite until the first backup
    # As of the last pooling, for the step after each:
    shortfall: Floats  # (S, H) 0 with no backup, so such a state counts as the best
    best: Floats  # (H,)
    spread: Floats  # (H,) the scale of the bonuses


class Memory(NamedTuple):
    seen: StepCounts
    attractions: Attractions
    moves: Moves
    values: Values
    clock: Ints
    rows: ItemRows
    pooling: float
    optimism: float


@inline
def _choose(memory: Memory, step: int, state: int, rng: Rng) -> Ints:
    seen, values, rows = memory.seen, memory.values, memory.rows
    if _is_time_to_pool(memory, step):
        _pool(memory)
    due = exponent(splat(memory.pooling * max(2 * seen.visits[state] / seen.no_click, 1.0)))  # see `_neglect`
    version = float(memory.clock[POOLINGS]), lanes.largest(due), values.shortfall[state, step]

    indices = attraction_row(rows, seen, state, (version[0], version[1], 0.0))
    for first in indices.stale:
        store(indices.table, first, _index(memory, state, first, due))

    weights = weight_row(rows, seen, step, state, version)
    unclicked = _hopeful_value(memory, step, due, unseen(seen, PER_CLICK), unseen(seen, PER_ROOT_CLICK))
    for first in weights.stale:
        next_value = _next_value(memory, step, state, first, due, unclicked)
        store(weights.table, first, rewards_of(rows.rewards, state, first) + next_value)

    value = best_list(rows, indices, weights, indices.table[0])
    values.latest[state, step] = min(value, len(values.best) - step)
    return rows.items


@inline
def _is_time_to_pool(memory: Memory, step: int) -> bool:
    """When the wait is over; and at each step of a backward pass, in which nothing is observed."""
    clock, steps_seen = memory.clock, memory.seen.totals[1]
    is_time = clock[CHOSEN] >= clock[NEXT_POOLING] or (clock[LAST_STEP] == step + 1 and clock[LAST_SEEN] == steps_seen)
    if is_time:
        wait = max(clock[CHOSEN] // LISTS_A_WAIT, clock[PAIRS_CLICKED] // PAIRS_A_WAIT)
        clock[POOLINGS], clock[NEXT_POOLING] = clock[POOLINGS] + 1, clock[CHOSEN] + len(memory.values.best) + wait
    clock[CHOSEN], clock[LAST_STEP], clock[LAST_SEEN] = clock[CHOSEN] + 1, step, steps_seen
    return is_time


@inline
def _neglect(due: Lanes, per_count: Lanes) -> Lanes:
    """The doublings by which count + kappa falls short of 2 kappa visits / N. So no pair is given up for good."""
    return maximum(due + exponent(per_count), 0.0)


@inline
def _index(memory: Memory, state: int, first: int, due: Lanes) -> Lanes:
    """The optimistic attractions of eight items: the mean q = (k + kappa prior) / (n + kappa), plus its deviation
    sqrt(q (1 - q) / (n + kappa) + (kappa / (n + kappa))**2 variance), and more for each level of neglect.
    """
    per_examination = in_lanes(memory.seen, state, first, PER_EXAMINATION)
    clicks = in_lanes(memory.seen, state, first, CLICKS)
    pooled = memory.pooling * per_examination
    mean = fma(clicks, per_examination, pooled * load(memory.attractions.prior, first))
    one_more_click = (1.0 - mean) * per_examination
    deviation = sqrt(fma(mean, one_more_click, pooled * pooled * load(memory.attractions.variance, first)))
    by_neglect = fma(WIDER_BY_NEGLECT, deviation, CLICKS_BY_NEGLECT * one_more_click)
    return minimum(fma(memory.optimism, fma(_neglect(due, per_examination), by_neglect, deviation), mean), 1.0)


@inline
def _next_value(memory: Memory, step: int, state: int, first: int, due: Lanes, unclicked: Lanes) -> Lanes:
    """Their optimistic next values: the mean over a pair's k moves and kappa of its item's, and a bonus.

    A click that kept the state, wherever that was, counts as keeping this one.
    """
    seen, shortfall, own_moves = memory.seen, memory.values.shortfall, moves_of(memory.seen, state, first)
    pooled = fma(load(memory.moves.staying, first), shortfall[state, step], load(memory.moves.shortfall[step], first))
    if own_moves.start == own_moves.stop:
        return unclicked - pooled
    beyond, per_click = in_lanes(seen, state, first, CLICKS) * (0.0 - pooled), in_lanes(seen, state, first, PER_CLICK)
    for entry in own_moves:
        next_state, times = move(seen, entry)
        beyond = fma(times, shortfall[next_state, step], beyond)
    hopeful = _hopeful_value(memory, step, due, per_click, in_lanes(seen, state, first, PER_ROOT_CLICK))
    return hopeful - fma(beyond, per_click, pooled)


@inline
def _hopeful_value(memory: Memory, step: int, due: Lanes, per_click: Lanes, per_root_click: Lanes) -> Lanes:
    """The best next value, and the pair's bonus."""
    spreads = per_root_click * fma(_neglect(due, per_click), PAIR_BONUS * WIDER_BY_NEGLECT, PAIR_BONUS)
    return fma(spreads, memory.values.spread[step], memory.values.best[step])


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    seen, attractions, moves, state = memory.seen, memory.attractions, memory.moves, outcome.state
    clicked, all_evidence, all_hits = outcome.item if outcome.item >= 0 else seen.no_click, 0.0, 0.0
    for item in outcome.examined:
        pair = pair_of(seen, state, item)
        old, new, clicks = pair[PER_EXAMINATION], 1 / (pair[EXAMINED] + memory.pooling), pair[CLICKS]
        evidence, hits = memory.pooling * (old - new), clicks * new - (clicks - (item == clicked)) * old
        pair[PER_EXAMINATION], all_evidence, all_hits = new, all_evidence + evidence, all_hits + hits
        attractions.evidence[item] += evidence
        attractions.hits[item] += hits
        _estimate_attraction(memory, item)
    attractions.overall[0] += all_evidence
    attractions.overall[1] += all_hits

    pair = pair_of(seen, state, clicked)
    per_click = pair[PER_CLICK] = 1 / (pair[CLICKS] + memory.pooling)
    pair[PER_ROOT_CLICK] = math.sqrt(per_click)
    memory.clock[PAIRS_CLICKED] += pair[CLICKS] == 1
    moves.clicks[clicked] += 1
    if outcome.next_state == state:
        moves.stays[clicked] += 1
    else:
        for step in range(len(moves.total) - 1):
            moves.total[step, clicked] += memory.values.shortfall[outcome.next_state, step]
    _estimate_moves(memory, clicked)
    item_rows.note_outcome(memory.rows, seen, outcome)


@inline
def _estimate_attraction(memory: Memory, item: int) -> None:
    """An item starts from what all items did."""
    attractions, evidence = memory.attractions, memory.attractions.evidence[item]
    prior = attractions.prior[item] = (attractions.hits[item] + attractions.overall[2]) / (evidence + 1)
    attractions.variance[item] = prior * (1 - prior) / (memory.pooling * evidence + 2)


@inline
def _estimate_moves(memory: Memory, item: int) -> None:
    moves, per_click = memory.moves, 1 / (memory.moves.clicks[item] + 1)
    moves.staying[item], bonus = moves.stays[item] * per_click, ITEM_BONUS * math.sqrt(per_click)
    for step in range(len(moves.total) - 1):  # nothing follows the last
        moves.shortfall[step, item] = moves.total[step, item] * per_click - bonus * memory.values.spread[step]


@subroutine
def _pool(memory: Memory) -> None:
    """Take in the latest values, and the overall rate of clicks."""
    seen, moves, last = memory.seen, memory.moves, len(memory.values.best) - 1
    for step in range(last):
        mean = _pool_values(memory, step)
        for first in range(0, len(moves.clicks), LANES):
            store(moves.total[step], first, splat(mean))
    for state in counts.visited_states(seen):
        for index in range(counts.n_clicked_groups(seen, state)):
            first = counts.clicked_group(seen, state, index)
            for entry in moves_of(seen, state, first):
                next_state, times = move(seen, entry)
                for step in range(last if next_state != state else 0):
                    total = moves.total[step]
                    store(total, first, fma(times, memory.values.shortfall[next_state, step], load(total, first)))
    memory.attractions.overall[2] = memory.attractions.overall[1] / memory.attractions.overall[0]
    for item in range(seen.no_click + 1):
        _estimate_attraction(memory, item)
        _estimate_moves(memory, item)


@inline
def _pool_values(memory: Memory, step: int) -> float:
    """Over the visited states that have a value at the next step. Returns their mean shortfall."""
    values, states, steps_left = memory.values, counts.visited_states(memory.seen), len(memory.values.best) - 1 - step
    best, count, total, squares = -np.inf, 0, 0.0, 0.0
    for state in states:
        if values.latest[state, step + 1] < np.inf:
            best, count = max(best, values.latest[state, step + 1]), count + 1
    best = values.best[step] = best if count else float(steps_left)
    for state in states:
        shortfall = values.shortfall[state, step] = max(best - values.latest[state, step + 1], 0.0)
        total, squares = total + shortfall, squares + shortfall * shortfall
    mean = total / max(count, 1)
    deviation = math.sqrt(max(squares / max(count, 1) - mean * mean, 0.0))
    values.spread[step] = memory.optimism * (deviation + LEAST_SPREAD * steps_left)
    return mean


@dataclass(frozen=True)
class PooledVI(StepLearner):
    """For large models, whose states have something in common. It is a heuristic, with no guarantee.

    pooling: how many of a pair's own observations its item's estimate is worth.
    optimism: multiplies every bonus.
    """

    pooling: float = 10.0
    optimism: float = 1.0

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)

    def __post_init__(self) -> None:
        self._store(pooling=checks.real("pooling", self.pooling, 1e-6, 1e9))
        self._store(optimism=checks.real("optimism", self.optimism, 0, 1e9))

    def memory_bytes(self, task: Task) -> int:
        return item_rows.item_rows_bytes(task) + 16 * (task.horizon + 4) * (task.n_states + task.n_items + LANES)

    def start(self, task: Task, episodes: int) -> Memory:
        width, horizon, per_count = task.n_items + 1, task.horizon, 1 / self.pooling
        seen = counts.new_step_counts(task, per_count, per_count, math.sqrt(per_count))
        attractions = Attractions._make([*lanes.lane_array(4, width), np.array([2, 1, 0.5])])
        (clicks, stays, staying), (total, shortfall) = lanes.lane_array(3, width), lanes.lane_array(2, horizon, width)
        latest = np.full((task.n_states, horizon), np.inf)
        values = Values(latest, np.zeros_like(latest), np.zeros(horizon), np.zeros(horizon))
        learned = seen, attractions, Moves(clicks, stays, total, shortfall, staying), values, np.zeros(6, np.int64)
        return Memory(*learned, item_rows.new_item_rows(task, 1), self.pooling, self.optimism)
