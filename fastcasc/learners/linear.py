"""What the linear cascading bandits share: in each state, a ridge regression of clicks on the items' features.

Over the state's examinations, M = I + sum(x x') / sigma**2 and theta = M^-1 sum(x click) / sigma**2. M is kept as its
Cholesky factor, M = L L', which an examination changes in d**2 operations. Nothing is inverted.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, fma, lane_array, load, splat, store
from fastcasc.kernels.records import StepOutcome
from fastcasc.learners.myopic import check_order
from fastcasc.learners.shortcuts.highest_scores import Highest, new_highest
from fastcasc.learners.shortcuts.rewards import rewards_bytes
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.task import Task


class Regression(NamedTuple):
    features: Floats  # (d, N)
    factor: Floats  # (S, d, d) L
    clicked: Floats  # (S, d) sum(x click) / sigma**2
    vector: Floats  # (d,) scratch space
    solved: Floats  # (d, LANES) likewise
    highest: Highest
    sigma: float


@inline
def _observe(memory: Any, outcome: StepOutcome) -> None:
    regression = memory.regression
    factor, x = regression.factor[outcome.state], regression.vector
    for item in outcome.examined:
        for i in range(len(x)):
            x[i] = regression.features[i, item] / regression.sigma
            regression.clicked[outcome.state, i] += x[i] / regression.sigma * (item == outcome.item)
        for j in range(len(x)):  # rotate x into L, so that L L' gains x x'
            length = math.sqrt(factor[j, j] * factor[j, j] + x[j] * x[j])
            cosine, sine = factor[j, j] / length, x[j] / length
            for i in range(j, len(x)):
                factor[i, j], x[i] = cosine * factor[i, j] + sine * x[i], cosine * x[i] - sine * factor[i, j]


@inline
def whitened_estimate(regression: Regression, state: int) -> Floats:
    """L' theta, whose posterior has the identity for its covariance."""
    factor, vector = regression.factor[state], regression.vector
    for i in range(len(vector)):
        rest = regression.clicked[state, i]
        for j in range(i):
            rest -= factor[i, j] * vector[j]
        vector[i] = rest / factor[i, i]
    return vector


@inline
def unwhiten(regression: Regression, state: int, vector: Floats) -> Floats:
    """Solve L' theta = vector, in place."""
    factor = regression.factor[state]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= factor[i, i]
        for j in range(i):
            vector[j] -= factor[i, j] * vector[i]
    return vector


@inline
def predict(regression: Regression, first: int, theta: Floats) -> Lanes:
    """x . theta, for a group of items."""
    product = splat(0.0)
    for i in range(len(theta)):
        product = fma(load(regression.features[i], first), theta[i], product)
    return product


@inline
def variance(regression: Regression, state: int, first: int) -> Lanes:
    """x' M^-1 x, for a group of items: the squared length of the y with L y = x."""
    factor, solved, squares = regression.factor[state], regression.solved, splat(0.0)
    for i in range(len(factor)):
        rest = load(regression.features[i], first)
        for j in range(i):
            rest = fma(load(solved, j * LANES), -factor[i, j], rest)
        y = rest * (1 / factor[i, i])
        store(solved, i * LANES, y)
        squares = fma(y, y, squares)
    return squares


@dataclass(frozen=True)
class LinearLearner(StepLearner):
    sigma: float = 1.0

    observe = staticmethod(_observe)

    def __post_init__(self) -> None:
        self._store(sigma=checks.real("sigma", self.sigma, 1e-9, 1e9))
        check_order(self)

    def memory_bytes(self, task: Task) -> int:
        size = self._features(task).shape[1]
        return rewards_bytes(task) + 8 * size * (task.n_states * (size + 1) + task.n_items + 2 * LANES)

    def _features(self, task: Task) -> Floats:
        if task.item_features is None:
            raise ValueError(
                f"{type(self).__name__} needs features of the items, and this model has none: give it item_features "
                "(N, d), or build it by from_ratings(..., n_features=10)"
            )
        return task.item_features

    def _regression(self, task: Task, order: str) -> Regression:
        size = self._features(task).shape[1]
        features, factor = lane_array(size, task.n_items), np.tile(np.eye(size), (task.n_states, 1, 1))
        features[:, : task.n_items] = self._features(task).T
        arrays = (
            checks.frozen(features),
            factor,
            np.zeros((task.n_states, size)),
            np.zeros(size),
            lane_array(size, LANES),
        )
        return Regression(*arrays, new_highest(task, order == "increasing"), self.sigma)
