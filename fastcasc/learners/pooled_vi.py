"""PooledVI: a pair of a state and an item starts from what that item did in other states. It has no guarantee.

`pooled_rules.py` has a pair's index and weight. Here are a step, the shortlist, and the pooling of values.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, Lanes, load, store
from fastcasc.kernels import step_counts as counts
from fastcasc.kernels.best_lists import build_list, finish_list, first_items
from fastcasc.kernels.highest import emptied, keep_highest
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import CLICKED_NUMBER, CLICKS, EXAMINED, ITEM, N_STEPS, STATE
from fastcasc.kernels.successors import USED
from fastcasc.learners import pooled_rules as rules
from fastcasc.learners import shortlists
from fastcasc.learners.pooled_memory import Memory, count_into, kept_arrays, memory_bytes, new_memory
from fastcasc.learners.pooled_rules import EVIDENCE, HITS, LED_TO, Beliefs, Situation
from fastcasc.learners.shortlists import Row
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

STEPS_A_WAIT = 16  # the next pooling waits one step for so many so far
STEPS_A_BACKUP = 2  # and its values wait so many for each backup that they take, or until the run has grown by half
LEAST_SPREAD = 0.02  # for each step that is left
LEAP = 0.06


@inline
def _choose(memory: Memory, step: int, state: int, rng: Rng) -> Ints:
    """A step: BestPerm on the state's shortlist, and on the items whose turn it is."""
    seen = memory.beliefs.seen
    if seen.totals[N_STEPS] >= memory.overall[0]["pooling_at"]:
        _pool(memory)
    if seen.visits[state] >= memory.lists.due[state]:
        _draw_up_shortlist(memory, state)
    shortlists.take_turns(memory.lists, seen, state)
    _back_up(memory, step, state)
    items = memory.scratch.items
    for position in range(len(items)):
        items[position] = int(memory.lists.rows.items[state, max(items[position], 0)]) if items[position] >= 0 else -1
    return items


@inline
def _back_up(memory: Memory, step: int, state: int) -> float:
    """The best optimistic list's value. Its places in the state's row are left in `scratch.items`."""
    scratch = memory.scratch
    row = shortlists.row_of(memory.lists, state)
    situation = _situation(memory, step, state)
    for first in range(0, len(row.items), LANES):
        _, index = rules.attractions(memory.beliefs, situation, row, first)
        _, weight = rules.weights(memory.beliefs, situation, row, first)
        store(scratch.indices, first, index)
        store(scratch.weight, first, weight)
    no_click = scratch.weight[row.no_click]
    build_list(scratch.indices, scratch.weight, no_click, first_items(scratch.work, len(row.items)), scratch.items)
    return finish_list(scratch.indices, scratch.indices, scratch.weight, no_click, row.no_click, scratch.items)


@inline
def _situation(memory: Memory, step: int, state: int) -> Situation:
    beliefs = memory.beliefs
    owed = beliefs.pooling * max(2 * beliefs.seen.visits[state] / beliefs.seen.no_click, 1.0)
    return Situation(step, memory.rewards.table[memory.rewards.row[state]], beliefs.shortfall[state, step], owed)


@subroutine
def _draw_up_shortlist(memory: Memory, state: int) -> None:
    """The best plain list, the best optimistic one, and then the highest scores; all at the middle step."""
    seen = memory.beliefs.seen
    lists = memory.lists
    scratch = memory.scratch
    if lists.holds_all:
        shortlists.list_all_items(lists, seen, state)
        return
    if memory.rewards.row[state] == memory.usual_rewards:
        row = shortlists.candidates_of(lists, seen, state)
    else:  # the rankings say nothing of its rewards
        row = shortlists.all_items(lists, seen, state)
    _estimate(memory, _situation(memory, _middle_step(memory), state), row)
    work = first_items(scratch.work, len(row.items))
    length = len(scratch.items)
    build_list(scratch.mean, scratch.plain, scratch.plain[row.no_click], work, scratch.places[:length])
    build_list(scratch.indices, scratch.weight, scratch.weight[row.no_click], work, scratch.places[length : 2 * length])
    top = emptied(scratch.top, lists.size)
    for first in range(0, row.no_click, LANES):
        keep_highest(top, first, _scores(scratch.indices, scratch.weight, row, first), row.no_click)
    shortlists.fill(lists, state, row, scratch.places)
    lists.due[state] = seen.visits[state] + 1 + row.no_click // shortlists.CANDIDATES_A_VISIT


@inline
def _middle_step(memory: Memory) -> int:
    return (len(memory.beliefs.scales) - 1) // 2


@subroutine
def _estimate(memory: Memory, situation: Situation, row: Row) -> None:
    for first in range(0, len(row.items), LANES):
        mean, index = rules.attractions(memory.beliefs, situation, row, first)
        plain, weight = rules.weights(memory.beliefs, situation, row, first)
        store(memory.scratch.mean, first, mean)
        store(memory.scratch.indices, first, index)
        store(memory.scratch.plain, first, plain)
        store(memory.scratch.weight, first, weight)


@inline
def _scores(attraction: Floats, weight: Floats, row: Row, first: int) -> Lanes:
    return load(attraction, first) * (load(weight, first) - weight[row.no_click])


@subroutine
def _pool(memory: Memory) -> None:
    """Value iteration, backwards over the visited states' shortlists, if that is due too. Then all items are ranked."""
    beliefs = memory.beliefs
    overall = memory.overall[0]
    steps = beliefs.seen.totals[N_STEPS]
    overall["pooling_at"] = steps + len(beliefs.scales) + steps // STEPS_A_WAIT
    overall["rate"] = overall["hits"] / overall["evidence"]
    for item in range(len(beliefs.items)):
        rules.renew_prior(beliefs.items[item], overall["rate"], beliefs.pooling)
    for state in counts.visited_states(beliefs.seen):
        if not shortlists.was_drawn_up(memory.lists, state):  # it was only observed
            _draw_up_shortlist(memory, state)
            memory.lists.due[state] = 0
    if steps >= overall["values_at"]:
        backups = len(counts.visited_states(beliefs.seen)) * (len(beliefs.scales) - 1)
        overall["values_at"] = steps + min(STEPS_A_BACKUP * backups, steps // 2)
        for step in range(len(beliefs.scales) - 2, -1, -1):
            _pool_values(memory, step)
            _sum_shortfalls(beliefs, step)
    if not memory.lists.holds_all:
        _rank_items(memory)


@inline
def _pool_values(memory: Memory, step: int) -> None:
    """Those of the step after this one. A state that was never visited counts as the mean of the others."""
    beliefs = memory.beliefs
    states = counts.visited_states(beliefs.seen)
    steps_left = len(beliefs.scales) - 1.0 - step
    values = memory.scratch.values
    best = -np.inf if len(states) else steps_left
    for at in range(len(states)):
        values[at] = min(_back_up(memory, step + 1, states[at]), steps_left)
        best = max(best, values[at])
    mean = 0.0
    mean_square = 0.0
    for at in range(len(states)):
        mean += (best - values[at]) / len(states)
        mean_square += (best - values[at]) * (best - values[at]) / len(states)
    for state in range(len(beliefs.shortfall)):
        beliefs.shortfall[state, step] = mean
    for at in range(len(states)):
        beliefs.shortfall[states[at], step] = best - values[at]

    scales = beliefs.scales[step]
    scales["best"] = best
    scales["mean_shortfall"] = mean
    scales["spread"] = beliefs.optimism * (math.sqrt(max(mean_square - mean * mean, 0.0)) + LEAST_SPREAD * steps_left)
    # The leap: a click that was seldom tried may lead to a state better than any yet seen.
    rounds = beliefs.seen.totals[N_STEPS] / (beliefs.pooling * len(beliefs.shortfall) * beliefs.seen.no_click)
    scales["leap"] = beliefs.optimism * LEAP * (steps_left - best) * math.log2(max(rounds, 1.0))


@inline
def _sum_shortfalls(beliefs: Beliefs, step: int) -> None:
    """Over each pair's clicks, and over each item's that left the state."""
    seen = beliefs.seen
    for item in range(len(beliefs.items)):
        beliefs.items[item, LED_TO + step] = beliefs.scales[step]["mean_shortfall"]
    for clicked in range(1, seen.clicked.sizes[USED]):
        state = seen.clicked.table[clicked, STATE]
        moves = counts.moves_of(seen, clicked)
        total = 0.0
        elsewhere = 0.0
        for at in range(len(moves)):
            part = moves[at, VALUE] * beliefs.shortfall[moves[at, KEY], step]
            total += part
            elsewhere += part * (moves[at, KEY] != state)
        seen.beside_clicked.table[clicked, step] = total
        beliefs.items[seen.clicked.table[clicked, ITEM], LED_TO + step] += elsewhere


@inline
def _rank_items(memory: Memory) -> None:
    """As pairs never tried, in a mean state: once optimistically, and once plainly."""
    lists = memory.lists
    scratch = memory.scratch
    step = _middle_step(memory)
    shortfall = memory.beliefs.scales[step]["mean_shortfall"]
    row = shortlists.untried_items(lists, memory.beliefs.seen)
    _estimate(
        memory, Situation(step, memory.rewards.table[memory.usual_rewards], shortfall, memory.beliefs.pooling), row
    )
    for first in range(0, row.no_click, LANES):
        store(lists.optimistic.score, first, _scores(scratch.indices, scratch.weight, row, first))
        store(lists.plain.score, first, _scores(scratch.mean, scratch.plain, row, first))
    lists.optimistic.n_sorted[0] = lists.plain.n_sorted[0] = 0


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    beliefs = memory.beliefs
    seen = beliefs.seen
    overall = memory.overall[0]
    for place in range(len(outcome.examined)):
        pair = seen.pairs.table[seen.latest[place]]
        item = beliefs.items[outcome.examined[place]]
        before = 1 / (pair[EXAMINED] - 1 + beliefs.pooling)
        now = 1 / (pair[EXAMINED] + beliefs.pooling)
        evidence = beliefs.pooling * (before - now)
        hits = pair[CLICKS] * now - (pair[CLICKS] - (place == outcome.position)) * before
        shortlists.note_counts(memory.lists, outcome.state, outcome.examined[place], pair)
        item[EVIDENCE] += evidence
        item[HITS] += hits
        overall["evidence"] += evidence
        overall["hits"] += hits
        rules.renew_prior(item, overall["rate"], beliefs.pooling)

    is_click = outcome.item >= 0
    pair = seen.pairs.table[seen.latest[len(outcome.examined) - is_click]]
    if not is_click:
        shortlists.note_counts(memory.lists, outcome.state, seen.no_click, pair)
    item = beliefs.items[outcome.item if is_click else seen.no_click]
    sums = seen.beside_clicked.table[int(pair[CLICKED_NUMBER])]
    has_stayed = outcome.next_state == outcome.state
    rules.note_click(item, has_stayed)
    for step in range(len(sums) - 1):  # nothing follows the last
        shortfall = beliefs.shortfall[outcome.next_state, step]
        sums[step] += shortfall
        item[LED_TO + step] += shortfall * (not has_stayed)


@dataclass(frozen=True)
class PooledVI(StepLearner):
    """For large models, whose states have something in common. It is a heuristic, with no guarantee.

    pooling: how many of a pair's own observations its item's estimate is worth.
    optimism: multiplies every bonus.
    """

    pooling: float = 5.0
    optimism: float = 1.0

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)
    revision = 2

    _kept = staticmethod(kept_arrays)
    _start_from = staticmethod(count_into)

    def __post_init__(self) -> None:
        self._store(pooling=checks.real("pooling", self.pooling, 1e-6, 1e9))
        self._store(optimism=checks.real("optimism", self.optimism, 0, 1e9))

    def memory_bytes(self, task: Task) -> int:
        return memory_bytes(task)

    def start(self, task: Task, episodes: int) -> Memory:
        return new_memory(task, self.pooling, self.optimism)
