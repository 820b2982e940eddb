"""CascadeUCB1 (Kveton, Szepesvári, Wen and Ashkan, ICML 2015)."""

import math
from dataclasses import dataclass

import numpy as np

from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.myopic import MyopicLearner, Ranking, is_due, show_best
from fastcasc.learners.shortcuts.wrapped import planner
from fastcasc.model.mdp import Task


@planner
def _plan(ranking: Ranking, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    for state in range(len(seen.visits)):
        if is_due(ranking, seen, state):
            level = 1.5 * math.log(max(seen.visits[state], 1))
            for item in range(ranking.reward.shape[1]):
                examined = seen.examined[state, item]
                index = seen.clicks[state, item] / examined + math.sqrt(level / examined)
                ranking.score[item] = index * ranking.reward[state, item] if examined > 0 else np.inf
            show_best(ranking, seen, plan, state)


@dataclass(frozen=True)
class CascadeUCB1(MyopicLearner):
    """A bandit in each state, blind to the future. At its t-th visit an index is mean + sqrt(1.5 log(t - 1) / n).

    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    plan = staticmethod(_plan)

    def start(self, task: Task, episodes: int) -> Ranking:
        return self._ranking(task)
