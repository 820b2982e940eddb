"""Thompson sampling with Beta posteriors: "CTS" in Zhong, Cheung and Tan, "Thompson Sampling Algorithms for
Cascading Bandits", JMLR 22, 2021."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, exceeds, splat, uniform_lanes
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng, gamma_lanes, random_bits
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.orders import arranged
from fastcasc.learners.shortcuts import contenders, high_draws
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task


@takes_allowed
def _choose(memory: Bandits, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    bandit = memory.bandit
    if allowed is not None:
        count = contenders.list_allowed(bandit, state, allowed)
    elif high_draws.can_skip(bandit, state):
        return arranged(memory.places, high_draws.highest_draws(bandit, memory.own, state, rng))
    else:
        count = contenders.list_all(bandit, state)
    for first in range(0, count, LANES):
        examined, clicks = contenders.counts_of(bandit, first)
        contenders.set_index(bandit, first, draw_index(examined, clicks, rng), splat(0.0))
    return arranged(memory.places, contenders.best_listed(bandit, state, count, 0.0))


@inline
def draw_index(examined: Lanes, clicks: Lanes, rng: Rng) -> Lanes:
    if not exceeds(examined, 0.0):  # no item was examined, and Beta(1, 1) is uniform
        return uniform_lanes(random_bits(rng), 0)
    hits = gamma_lanes(rng, 1.0 + clicks)
    return hits / (hits + gamma_lanes(rng, 1.0 + examined - clicks))


@inline
def _observe(memory: Bandits, outcome: StepOutcome) -> None:
    high_draws.note_examined(memory.bandit, memory.own, outcome.state, outcome.examined)


@dataclass(frozen=True)
class CascadeBetaTS(MyopicStepLearner):
    """A bandit in each state, which ignores the future. An index is a draw from Beta(1 + clicks, 1 + skips).

    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)

    def start(self, task: Task, episodes: int) -> Bandits:
        return self._bandits(task, is_drawing=True, own=high_draws.new_bars(task), n_columns=2)

    def _kept(self, memory: Bandits) -> dict[str, np.ndarray]:
        return {"bars": memory.own}
