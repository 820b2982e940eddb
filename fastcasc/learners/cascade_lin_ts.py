"""CascadeLinTS (Zong, Ni, Sung, Ke, Wen and Kveton, "Cascading Bandits for Large-Scale Recommendation Problems",
UAI 2016). `linear.py` has its regression."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES
from fastcasc.kernels.sampling import Rng, normal
from fastcasc.learners.allowed import n_allowed, takes_allowed
from fastcasc.learners.linear import LinearLearner, Regression, offer, predict, take_list, unwhiten, whitened_estimate
from fastcasc.learners.orders import Order
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task


class Memory(NamedTuple):
    regression: Regression


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    regression = memory.regression
    theta = draw_theta(regression, state, rng)
    for first in range(0, n_allowed(allowed, regression.n_items), LANES):
        offer(regression, state, allowed, first, predict(regression, allowed, first, theta))
    return take_list(regression, allowed)


@inline
def draw_theta(regression: Regression, state: int, rng: Rng) -> Floats:
    """Draw the state's regression coefficients from their posterior, N(theta, M^-1)."""
    whitened = whitened_estimate(regression, state)
    for i in range(len(whitened)):
        whitened[i] += normal(rng)
    return unwhiten(regression, state, whitened)


@dataclass(frozen=True)
class CascadeLinTS(LinearLearner):
    """A linear bandit in each state, ignoring the future. An index is x . theta', for one draw from N(theta, M^-1).

    sigma: the regression's noise; a smaller one learns faster, and explores less.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    order: Order = "decreasing"

    choose = staticmethod(_choose)

    def start(self, task: Task, episodes: int) -> Memory:
        return Memory(self._regression(task, self.order))
