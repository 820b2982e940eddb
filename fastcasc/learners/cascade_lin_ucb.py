"""CascadeLinUCB (Zong, Ni, Sung, Ke, Wen and Kveton, "Cascading Bandits for Large-Scale Recommendation Problems",
UAI 2016). `linear.py` has its regression."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from fastcasc.compiler.lanes import LANES, minimum, sqrt
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.allowed import n_allowed, takes_allowed
from fastcasc.learners.linear import (
    LinearLearner,
    Regression,
    offer,
    predict,
    take_list,
    unwhiten,
    variance,
    whitened_estimate,
)
from fastcasc.learners.orders import Order
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task


class Memory(NamedTuple):
    regression: Regression
    width: float


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    regression = memory.regression
    theta = unwhiten(regression, state, whitened_estimate(regression, state))
    for first in range(0, n_allowed(allowed, regression.n_items), LANES):
        index = predict(regression, allowed, first, theta) + memory.width * sqrt(
            variance(regression, state, allowed, first)
        )
        offer(regression, state, allowed, first, minimum(index, 1.0))
    return take_list(regression, allowed)


@dataclass(frozen=True)
class CascadeLinUCB(LinearLearner):
    """A linear bandit in each state, ignoring the future. An index is min(x . theta + width sqrt(x' M^-1 x), 1).

    sigma: the regression's noise; a smaller one learns faster, and explores less.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    width: float = 1.0
    order: Order = "decreasing"

    choose = staticmethod(_choose)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(width=checks.real("width", self.width, 0, 1e100))

    def start(self, task: Task, episodes: int) -> Memory:
        return Memory(self._regression(task, self.order), self.width)
