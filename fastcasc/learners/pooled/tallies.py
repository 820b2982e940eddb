"""PooledVI's running sums: what each step adds to its item's evidence and next values, and the values themselves."""

import math

import numpy as np

from fastcasc.compiler.decorators import inline, int64
from fastcasc.kernels.pools import KEY, USED, VALUE
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.step_counts import CLICKED_NUMBER, CLICKS, EXAMINED, ITEM, STATE, moves_of, visited_states
from fastcasc.learners.pooled import shortlists
from fastcasc.learners.pooled.memory import EVIDENCE, HITS, LED_TO, MOVES, PER_ROOT_MOVE, STAYS, Beliefs, Memory
from fastcasc.model.checks import Floats


@inline
def add_evidence(memory: Memory, item: int, evidence: float, hits: float) -> None:
    memory.beliefs.items[item, EVIDENCE] += evidence
    memory.beliefs.items[item, HITS] += hits
    memory.overall[0]["evidence"] += evidence
    memory.overall[0]["hits"] += hits


@inline
def add_move(item: Floats, share: float, has_stayed: bool) -> None:
    item[MOVES] += share
    item[PER_ROOT_MOVE] = 1 / math.sqrt(item[MOVES] + 1)
    item[STAYS] += share * has_stayed


@inline
def count_cascade(memory: Memory, outcome: StepOutcome) -> None:
    """Count a step under the cascade: the items down to the click were examined, and the click moved the user."""
    beliefs = memory.beliefs
    seen = beliefs.seen
    for place in range(len(outcome.examined)):
        pair = seen.pairs.table[seen.latest[place]]
        before = 1 / (pair[EXAMINED] - 1 + beliefs.pooling)
        now = 1 / (pair[EXAMINED] + beliefs.pooling)
        hits = pair[CLICKS] * now - (pair[CLICKS] - (place == outcome.position)) * before
        add_evidence(memory, outcome.examined[place], beliefs.pooling * (before - now), hits)
        shortlists.note_counts(memory.lists, outcome.state, outcome.examined[place], pair)

    is_click = outcome.item >= 0
    pair = seen.pairs.table[seen.latest[len(outcome.examined) - is_click]]
    if not is_click:
        shortlists.note_counts(memory.lists, outcome.state, seen.no_click, pair)
    item = beliefs.items[outcome.item if is_click else seen.no_click]
    sums = seen.beside_clicked.table[int64(pair[CLICKED_NUMBER])]
    has_stayed = outcome.next_state == outcome.state
    add_move(item, 1.0, has_stayed)
    for step in range(len(sums) - 1):  # nothing follows the last
        shortfall = beliefs.shortfall[outcome.next_state, step]
        sums[step] += shortfall
        item[LED_TO + step] += shortfall * (not has_stayed)


@inline
def store_values(memory: Memory, step: int, steps_left: float) -> tuple[float, float]:
    """Keep `scratch.values` of the visited states as shortfalls. Returns the best value, and their standard deviation.

    In the mean and the deviation, all final states together count as one state of value 0.
    """
    beliefs = memory.beliefs
    states = visited_states(beliefs.seen)
    values = memory.scratch.values
    best = -np.inf
    count = 0
    for at in range(len(states)):
        if not memory.is_final[states[at]]:
            best = max(best, values[at])
            count += 1
    best = best if count else steps_left
    has_final = count > 0 and memory.has_final
    mean = best / (count + 1) if has_final else 0.0
    mean_square = mean * best
    for at in range(len(states)):
        if not memory.is_final[states[at]]:
            mean += (best - values[at]) / (count + has_final)
            mean_square += (best - values[at]) * (best - values[at]) / (count + has_final)
    for state in range(len(beliefs.shortfall)):
        beliefs.shortfall[state, step] = best if memory.is_final[state] else mean
    for at in range(len(states)):
        if not memory.is_final[states[at]]:
            beliefs.shortfall[states[at], step] = best - values[at]
    beliefs.scales[step]["best"] = best
    beliefs.scales[step]["mean_shortfall"] = mean
    return best, math.sqrt(max(mean_square - mean * mean, 0.0))


@inline
def sum_over_clicks(beliefs: Beliefs, step: int) -> None:
    """Recompute the sums of next states' shortfalls: for each pair, and for each item's clicks that left a state."""
    seen = beliefs.seen
    for item in range(len(beliefs.items)):
        beliefs.items[item, LED_TO + step] = beliefs.scales[step]["mean_shortfall"]
    for clicked in range(1, seen.clicked.sizes[USED]):
        state = seen.clicked.table[clicked, STATE]
        moves = moves_of(seen, clicked)
        total = 0.0
        elsewhere = 0.0
        for at in range(len(moves)):
            part = moves[at, VALUE] * beliefs.shortfall[moves[at, KEY], step]
            total += part
            elsewhere += part * (moves[at, KEY] != state)
        seen.beside_clicked.table[clicked, step] = total
        beliefs.items[seen.clicked.table[clicked, ITEM], LED_TO + step] += elsewhere
