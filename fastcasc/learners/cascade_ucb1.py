"""CascadeUCB1 (Kveton, Szepesvári, Wen and Ashkan, ICML 2015)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, maximum, sqrt, where_above
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.myopic import Bandits, DenseScores, MyopicLearner, MyopicStepLearner, is_due, show_best
from fastcasc.learners.orders import arranged
from fastcasc.learners.shortcuts.contenders import best_contenders, counts_of, find_contenders, set_index
from fastcasc.learners.wrapped import planner
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task


@inline
def _level(visits: int) -> float:
    return 1.5 * math.log(max(visits, 1))


@takes_allowed
def _choose(memory: Bandits, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    bandit = memory.bandit
    level = _level(bandit.seen.visits[state])
    count = find_contenders(bandit, state, allowed, level, 1.0)
    for first in range(0, count, LANES):
        examined, clicks = counts_of(bandit, first)
        bonus = where_above(examined, 0.0, sqrt(level / examined), np.inf)
        set_index(bandit, first, clicks / maximum(examined, 1.0), bonus)
    return arranged(memory.places, best_contenders(bandit, state, count, level, 1.0))


@planner
def _plan(scores: DenseScores, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    for state in range(len(seen.visits)):
        if is_due(scores, seen, state):
            level = _level(seen.visits[state])
            for item in range(scores.reward.shape[1]):
                examined = seen.examined[state, item]
                index = seen.clicks[state, item] / examined + math.sqrt(level / examined)
                scores.score[item] = index * scores.reward[state, item] if examined > 0 else np.inf
            show_best(scores, seen, plan, state)


@dataclass(frozen=True)
class _StepByStep(MyopicStepLearner):
    choose = staticmethod(_choose)
    _stands_for = "CascadeUCB1"

    def start(self, task: Task, episodes: int) -> Bandits:
        return self._bandits(task, is_drawing=False)


@dataclass(frozen=True)
class CascadeUCB1(MyopicLearner):
    """A bandit in each state, ignoring the future. At its t-th visit an index is mean + sqrt(1.5 log(t - 1) / n).

    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    plan = staticmethod(_plan)
    revision = 2
    _step_form = _StepByStep

    def start(self, task: Task, episodes: int) -> DenseScores:
        return self._dense_scores(task)
