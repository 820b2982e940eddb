"""What a learner may know of the model."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.immutable import Immutable

MAX_HORIZON = 10**6
MAX_FEATURE = 1e50  # a product of four, summed over any number of steps, stays far below the largest float


@dataclass(frozen=True, init=False, eq=False)
class Task(Immutable):
    """All that a learner may know: the rewards (S, N), the horizon, the longest list, the start and any features."""

    reward: Floats
    horizon: int
    max_items: int
    start: int | Floats
    item_features: Floats | None = None  # (N, d)

    def __init__(
        self,
        reward: ArrayLike,
        horizon: int,
        max_items: int,
        start: ArrayLike = 0,
        item_features: ArrayLike | None = None,
    ) -> None:
        reward = checks.unit_interval("reward", reward, ("states", "items"))
        n_states, n_items = reward.shape
        max_items = checks.whole("max_items", max_items)
        if max_items > n_items:
            raise ValueError(f"max_items is {max_items}, more than the {n_items} items")
        if checks.numeric("start", start).ndim == 0:
            start = checks.whole("start", np.asarray(start).item(), 0, n_states - 1)
        else:
            start = checks.distributions("start", start, (n_states,))
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        self._set(reward=reward, horizon=horizon, max_items=max_items, start=start)
        self._set(item_features=_checked_features(item_features, n_items))

    def __reduce__(self) -> tuple[Any, ...]:
        *arguments, features = self._arguments()
        return type(self), (*arguments, *([] if features is None else [features]))

    def with_items(self, order: ArrayLike) -> "Task":
        """The task whose item a is this one's `order[a]`. Rewards that no order can change are not copied."""
        other, features = object.__new__(Task), self.item_features
        reward = self.reward if self._has_even_rewards else self.reward.take(order, 1)  # type: ignore[arg-type]
        other._set(**{field.name: getattr(self, field.name) for field in fields(self)})
        other._set(reward=reward, item_features=None if features is None else features[np.asarray(order)])
        return other

    @cached_property
    def _has_even_rewards(self) -> bool:
        return bool((self.reward == self.reward[:, :1]).all())

    @property
    def n_states(self) -> int:
        return self.reward.shape[0]

    @property
    def n_items(self) -> int:
        return self.reward.shape[1]

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        return self.horizon, self.n_states, self.max_items

    @property
    def start_distribution(self) -> Floats:
        if isinstance(self.start, int):
            return (np.arange(self.n_states) == self.start).astype(np.float64)
        return self.start.copy()


def _checked_features(features: ArrayLike | None, n_items: int) -> Floats | None:
    if features is None:
        return None
    shape = checks.numeric("item_features", features).shape
    if len(shape) != 2 or shape[0] != n_items or not shape[1]:
        remedy = "give a row of at least one feature for each item"
        if shape == (n_items,):
            remedy = "for one feature, give each item a row of one number"
        elif shape[1:] == (n_items,):
            remedy = "transpose it, so that each item has a row"
        raise ValueError(f"item_features must have shape ({n_items}, features), not {shape}: {remedy}")
    array = np.array(features, np.float64, order="C")
    checks.refuse("item_features", array, ~np.isfinite(array), "is {}, not a finite number: fill it in, as with 0")
    cause = f"is {{}}, beyond ±{MAX_FEATURE:g}, where products overflow: scale the features down, as to length 1"
    checks.refuse("item_features", array, np.abs(array) > MAX_FEATURE, cause)
    return array
