"""TS-Cascade (Zhong, Cheung and Tan, "Thompson Sampling Algorithms for Cascading Bandits", JMLR 22, 2021)."""

import math
from dataclasses import dataclass
from typing import Any

from fastcasc.compiler.lanes import LANES, maximum, sqrt
from fastcasc.kernels.sampling import Rng, normal
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.orders import arranged
from fastcasc.learners.shortcuts.contenders import best_contenders, counts_of, find_contenders, set_index
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task


@takes_allowed
def _choose(memory: Bandits, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    bandit = memory.bandit
    draw = normal(rng)
    log_term = math.log(bandit.seen.visits[state] + 2)  # this visit is not yet counted
    count = find_contenders(bandit, state, allowed, log_term, draw)
    for first in range(0, count, LANES):
        examined, clicks = counts_of(bandit, first)
        mean = clicks / maximum(examined, 1.0)
        level = log_term / (examined + 1.0)
        set_index(bandit, first, mean, maximum(sqrt(mean * (1.0 - mean) * level), level))
    return arranged(memory.places, best_contenders(bandit, state, count, log_term, draw))


@dataclass(frozen=True)
class TSCascade(MyopicStepLearner):
    """A bandit in each state, which ignores the future.

    At its t-th visit an index is q + Z max(sqrt(q (1 - q) l), l), where q is the mean of an item's n examinations,
    l = log(t + 1) / (n + 1), and Z is one standard normal draw for all items.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)

    def start(self, task: Task, episodes: int) -> Bandits:
        return self._bandits(task, is_drawing=True)
