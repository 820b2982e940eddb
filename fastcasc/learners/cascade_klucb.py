"""CascadeKL-UCB (Kveton, Szepesvári, Wen and Ashkan, ICML 2015)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.kl import IntervalBatch, find_ends, new_batch, request_upper, upper_end
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import CLICKS, EXAMINED
from fastcasc.kernels.successors import Layout
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.myopic import Bandits, DenseScores, MyopicLearner, MyopicStepLearner, is_due, show_best
from fastcasc.learners.orders import arranged
from fastcasc.learners.shortcuts.contenders import best_contenders, find_contenders
from fastcasc.learners.wrapped import planner
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    """The memory of CascadeKLUCB when it plans whole episodes."""

    scores: DenseScores
    batch: IntervalBatch

    @property
    def layout(self) -> Layout:
        return Layout()


@inline
def _level(visits: int) -> float:
    log = math.log(visits + 1)
    return max(log + 3 * math.log(log), 0.0) if log > 0 else 0.0


@takes_allowed
def _choose(memory: Bandits, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    bandit = memory.bandit
    batch = memory.own
    level = _level(bandit.seen.visits[state])
    count = find_contenders(bandit, state, allowed, level, 1.0)
    n_tried = 0
    for at in range(count):
        pair = bandit.seen.pairs.table[bandit.contenders.pairs[at]]
        request_upper(batch, at, pair[CLICKS], max(pair[EXAMINED], 1), level)
        n_tried += pair[EXAMINED] > 0
    find_ends(batch, count if n_tried else 0)
    for at in range(count):
        is_tried = bandit.seen.pairs.table[bandit.contenders.pairs[at], EXAMINED] > 0
        bandit.contenders.width[at] = upper_end(batch, at) if is_tried else np.inf
    return arranged(memory.places, best_contenders(bandit, state, count, level, 1.0))


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    scores = memory.scores
    n_items = scores.reward.shape[1]
    for state in range(len(seen.visits)):
        if is_due(scores, seen, state):
            level = _level(seen.visits[state])
            for item in range(n_items):
                request_upper(memory.batch, item, seen.clicks[state, item], max(seen.examined[state, item], 1), level)
            find_ends(memory.batch, n_items)
            for item in range(n_items):
                score = scores.reward[state, item] * upper_end(memory.batch, item)
                scores.score[item] = score if seen.examined[state, item] > 0 else np.inf
            show_best(scores, seen, plan, state)


@dataclass(frozen=True)
class _StepByStep(MyopicStepLearner):
    choose = staticmethod(_choose)
    _stands_for = "CascadeKLUCB"

    def start(self, task: Task, episodes: int) -> Bandits:
        memory = self._bandits(task, is_drawing=False, own=new_batch(task.n_items + task.max_items))
        return memory._replace(bandit=memory.bandit._replace(few_items=8))  # its index is slow to compute


@dataclass(frozen=True)
class CascadeKLUCB(MyopicLearner):
    """A bandit in each state, which ignores the future.

    At its t-th visit an index is the largest x with n kl(mean, x) <= log t + 3 log log t.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    plan = staticmethod(_plan)
    revision = 2
    _step_form = _StepByStep

    def start(self, task: Task, episodes: int) -> Memory:
        return Memory(self._dense_scores(task), new_batch(task.n_items))
