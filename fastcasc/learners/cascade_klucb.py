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
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    ranking: Ranking
    known: Floats  # (S, N, 3) an item's last exact score, and the examinations and the level behind it
    batch: IntervalBatch
    asked: Indices  # (N,) the item in each place of the batch

    @property
    def layout(self) -> Layout:
        return Layout()


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    ranking = memory.ranking
    length = plan.policy.shape[2]
    for state in range(len(seen.visits)):
        if is_due(ranking, seen, state):
            log = math.log(seen.visits[state] + 1)
            level = max(log + 3 * math.log(log), 0.0) if log > 0 else 0.0
            bar = -np.inf
            # The items of the last list come first: they set the bar that another must reach to matter.
            for items in (ranking.order[state, :length], ranking.order[state, length:]):
                bar = _score(memory, seen, state, items, level, bar)
            show_best(ranking, seen, plan, state)


@inline
def _score(memory: Memory, seen: RunningCounts, state: int, items: Indices, level: float, bar: float) -> float:
    """Score these items, exactly where they may reach the bar. Returns the lowest exact score."""
    score = memory.ranking.score
    known = memory.known[state]
    places = 0
    lowest = np.inf
    for item in items:
        examined = seen.examined[state, item]
        score[item] = np.inf
        if known[item, 1] == examined and known[item, 2] > 0:
            # An index is concave in the level, so its last value gives a ceiling.
            score[item] = known[item, 0] * (level / known[item, 2] + 1e-9)
        if examined > 0 and score[item] >= bar:
            request_upper(memory.batch, places, seen.clicks[state, item], examined, level)
            memory.asked[places] = item
            places += 1
    find_ends(memory.batch, places)
    for place in range(places):
        item = memory.asked[place]
        score[item] = memory.ranking.reward[state, item] * upper_end(memory.batch, place)
        known[item, 0] = score[item]
        known[item, 1] = seen.examined[state, item]
        known[item, 2] = level
        lowest = min(lowest, score[item])
    return lowest


@dataclass(frozen=True)
class CascadeKLUCB(MyopicLearner):
    """A bandit in each state, blind to the future.

    At its t-th visit an index is the largest x with n kl(mean, x) <= log t + 3 log log t.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    plan = staticmethod(_plan)

    def start(self, task: Task, episodes: int) -> Memory:
        known = np.zeros((task.n_states, task.n_items, 3))
        asked = np.zeros(task.n_items, np.uint32)
        return Memory(self._ranking(task), known, new_batch(task.n_items), asked)
