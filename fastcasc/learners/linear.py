"""What the linear cascading bandits share: in each state, a ridge regression of clicks on the items' features.

Over the state's examinations, M = I + sum(x x') / sigma**2 and theta = M^-1 sum(x click) / sigma**2. M is kept as its
Cholesky factor, M = L L', which an examination changes in d**2 operations. Nothing is inverted.
Even so, features that are far larger than sigma leave too few digits, and are refused.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, fma, lane_array, load, splat, store
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.records import StepOutcome
from fastcasc.learners.allowed import as_items, n_allowed, of_allowed
from fastcasc.learners.orders import arranged, check_order, places_in_order
from fastcasc.learners.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

MOST_ROUNDING_ERROR = 1e-3  # in an index, which is a probability
_ROUNDING = 2.0**-53


class Regression(NamedTuple):
    features: Floats  # (d, N)
    factor: Floats  # (S, d, d) L
    clicked: Floats  # (S, d) sum(x click) / sigma**2
    vector: Floats  # (d,) scratch space
    solved: Floats  # (d, LANES) scratch space
    rewards: Rewards
    top: Top
    places: Ints
    n_items: int
    sigma: float


@inline
def _observe(memory: Any, outcome: StepOutcome) -> None:
    regression = memory.regression
    factor = regression.factor[outcome.state]
    x = regression.vector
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
    factor = regression.factor[state]
    vector = regression.vector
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
def predict(regression: Regression, allowed: Any, first: int, theta: Floats) -> Lanes:
    """x . theta, for a group of items."""
    product = splat(0.0)
    for i in range(len(theta)):
        product = fma(of_allowed(regression.features[i], allowed, first), theta[i], product)
    return product


@inline
def variance(regression: Regression, state: int, allowed: Any, first: int) -> Lanes:
    """x' M^-1 x, for a group of items: the squared length of the y with L y = x."""
    factor = regression.factor[state]
    solved = regression.solved
    squares = splat(0.0)
    for i in range(len(factor)):
        rest = of_allowed(regression.features[i], allowed, first)
        for j in range(i):
            rest = fma(load(solved, j * LANES), -factor[i, j], rest)
        y = rest * (1 / factor[i, i])
        store(solved, i * LANES, y)
        squares = fma(y, y, squares)
    return squares


@inline
def offer(regression: Regression, state: int, allowed: Any, first: int, index: Lanes) -> None:
    """Offer eight items for the list, scored by index x reward. Calls must come in the order of the items."""
    reward = of_allowed(regression.rewards.table[regression.rewards.row[state]], allowed, first)
    keep_highest(regression.top, first, index * reward, n_allowed(allowed, regression.n_items))


@inline
def take_list(regression: Regression, allowed: Any) -> Ints:
    """The best of the items offered since the last list, in the order that they are shown in."""
    best = emptied(regression.top, len(regression.top.items)).items
    return arranged(regression.places, as_items(best[: n_allowed(allowed, regression.n_items)], allowed))


def rounding_error(features: Floats, sigma: float, width: float, examinations: float) -> float:
    """About how far rounding can move an index. `width` multiplies the index's standard deviation.

    In each direction, theta takes on the error of sum(x click) / sigma**2, divided by M. So it is largest where M stays
    near I: before an item of that direction is examined, and for good if the features depend on each other.
    """
    largest = np.abs(features).max(axis=0)
    at_first = _ROUNDING * (largest.max() / sigma) ** 2 / max(width * largest.max(), 1)  # beside a wide bonus, less

    _, singular_values, directions = np.linalg.svd(np.linalg.qr(features, mode="r"))
    spread = np.zeros(len(directions))  # of the items, in each direction
    spread[: len(singular_values)] = singular_values / math.sqrt(len(features))
    count = np.geomspace(1, examinations, 64)[:, None]
    drift = 0.1 * count * _ROUNDING * (np.abs(directions) @ largest) / sigma  # equal terms round alike, so it adds up
    spread_seen = spread / sigma + drift
    later = count * drift * spread_seen / (1 + count * spread_seen**2)
    return max(at_first, later.max())


@dataclass(frozen=True)
class LinearLearner(StepLearner):
    sigma: float = 1.0

    observe = staticmethod(_observe)
    stops_when_final = True
    revision = 2
    _kept_since = 1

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

    def _require_fit(self, task: Task, episodes: int) -> None:
        width = getattr(self, "width", 1.0)  # a draw has one standard deviation
        features = self._features(task)
        examinations = float(episodes) * task.horizon * task.max_items
        if not rounding_error(features, self.sigma, width, examinations) <= MOST_ROUNDING_ERROR:
            raise ValueError(
                f"{type(self).__name__} would lose its indices to rounding: item_features of up to "
                f"{np.abs(features).max():.3g} are too large for sigma={self.sigma:g} over {episodes:,} episodes. "
                "Scale the features down, as to length 1, raise sigma, or drop features that depend on the others"
            )

    def _regression(self, task: Task, order: str) -> Regression:
        size = self._features(task).shape[1]
        features = lane_array(size, task.n_items)
        features[:, : task.n_items] = self._features(task).T
        return Regression(
            features=checks.frozen(features),
            factor=np.tile(np.eye(size), (task.n_states, 1, 1)),
            clicked=np.zeros((task.n_states, size)),
            vector=np.zeros(size),
            solved=lane_array(size, LANES),
            rewards=new_rewards(task),
            top=new_top(task.max_items),
            places=places_in_order(task, order),
            n_items=task.n_items,
            sigma=self.sigma,
        )

    def _kept(self, memory: Any) -> dict[str, np.ndarray]:
        """These arrays are stored because their last bits depend on the order of the examinations."""
        return {"factor": memory.regression.factor, "clicked": memory.regression.clicked}

    def _start_from(self, memory: Any, counts: Counts) -> None:
        """Fill a fresh memory as if it had observed all that these counts hold."""
        regression = memory.regression
        n_items = counts.shape[1]
        features = regression.features[:, :n_items].T / self.sigma
        state, item, _, times = counts.moves[counts.moves[:, 1] < n_items].T
        np.add.at(regression.clicked, state, times[:, None] * features[item] / self.sigma)
        states, firsts = np.unique(counts.examinations[:, 0], return_index=True)
        for state, rows in zip(states, np.split(counts.examinations, firsts)[1:], strict=True):
            _, item, times = rows.T
            # M is the product of this stack with itself, so L' is the triangle of its QR decomposition.
            stack = np.vstack([regression.factor[state].T, np.sqrt(times)[:, None] * features[item]])
            triangle: Any = np.linalg.qr(stack, mode="r")
            regression.factor[state] = triangle.T * np.sign(triangle.diagonal())
