"""CascadeKL-UCB (Kveton, Szepesvári, Wen and Ashkan, ICML 2015)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.kl import IntervalBatch, find_ends, new_batch, request_upper, upper_end
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout
from fastcasc.learners.myopic import MyopicLearner, Ranking, is_due, show_best
from fastcasc.learners.shortcuts.wrapped import planner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

SCORE, EXAMINED, LEVEL = range(3)


class Memory(NamedTuple):
    ranking: Ranking
    known: Floats  # (S, N, 3) an item's last exact score, and the examinations and the level behind it
    batch: IntervalBatch
    items: Ints  # (N,) scratch space

    @property
    def layout(self) -> Layout:
        return Layout()


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    ranking = memory.ranking
    for state in range(len(seen.visits)):
        if is_due(ranking, seen, state):
            log = math.log(seen.visits[state] + 1)
            level = max(log + 3 * math.log(log), 0.0) if log > 0 else 0.0
            # The items of the last list come first: they set the bar that another must reach to matter.
            bar = -np.inf
            if ranking.ranked_at[state] >= 0:
                bar = _score(memory, seen, state, plan.policy[0, state], level)
            _score(memory, seen, state, _rivals(memory, seen, state, level, bar), level)
            show_best(ranking, seen, plan, state)


@inline
def _score(memory: Memory, seen: RunningCounts, state: int, items: Ints, level: float) -> float:
    """Give these items their exact scores, and return the lowest."""
    for place in range(len(items)):
        item = items[place]
        request_upper(memory.batch, place, seen.clicks[state, item], max(seen.examined[state, item], 1), level)
    find_ends(memory.batch, len(items))
    lowest = np.inf
    for place in range(len(items)):
        item = items[place]
        examined = seen.examined[state, item]
        score = memory.ranking.reward[state, item] * upper_end(memory.batch, place) if examined > 0 else np.inf
        memory.ranking.score[item] = score
        memory.known[state, item, SCORE] = score
        memory.known[state, item, EXAMINED] = examined
        memory.known[state, item, LEVEL] = level
        lowest = min(lowest, score)
    return lowest


@inline
def _rivals(memory: Memory, seen: RunningCounts, state: int, level: float, bar: float) -> Ints:
    """The items whose exact scores are missing, and may reach the bar. The others get a ceiling for a score."""
    count = 0
    for item in range(len(memory.items)):
        known = memory.known[state, item]
        ceiling = np.inf
        is_exact = seen.examined[state, item] == 0
        if known[EXAMINED] == seen.examined[state, item] and known[LEVEL] > 0 and not is_exact:
            # An index is concave in the level, so its last value gives a ceiling.
            is_exact = known[LEVEL] == level
            ceiling = known[SCORE] if is_exact else known[SCORE] * (level / known[LEVEL] + 1e-9)
        memory.ranking.score[item] = ceiling
        if ceiling >= bar and not is_exact:
            memory.items[count] = item
            count += 1
    return memory.items[:count]


@dataclass(frozen=True)
class CascadeKLUCB(MyopicLearner):
    """A bandit in each state, blind to the future.

    At its t-th visit an index is the largest x with n kl(mean, x) <= log t + 3 log log t.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    plan = staticmethod(_plan)

    def start(self, task: Task, episodes: int) -> Memory:
        known = np.zeros((task.n_states, task.n_items, 3))
        return Memory(self._ranking(task), known, new_batch(task.n_items), np.zeros(task.n_items, np.int64))
