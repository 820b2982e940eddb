"""What a learner may know of the model."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices
from fastcasc.model.immutable import Immutable

MAX_HORIZON = 10**6
MAX_FEATURE = 1e50  # a product of four features, summed over all steps, then stays far below the largest float
BY_STATE = "Read one state at a time, with mdp.attraction_of(state) and task.reward_of(state)"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Task(Immutable):
    """All that a learner may know of a model. It leaves out the attractions and the transitions.

    A model has its own as `mdp.task`. Build one yourself to run an `Agent` on users that you have no model of.
    A task is immutable, and compares by content.

    Parameters
    ----------
    reward : array_like (S, N)
        What a click on each item pays in each state, in [0, 1].
    horizon : int
        H, the number of steps in an episode.
    max_items : int
        m, the length of the longest list. It is at most N.
    start : int or array_like (S,), default 0
        The state that episodes start in, or a distribution over states.
    item_features : array_like (N, d), optional
        Numbers within ±1e50, for learners that generalise across items.
    state_features : array_like (S, d), optional
        Numbers within ±1e50, for learners that generalise across states.
    attention : float or array_like (m,), optional
        The chance that each place of a list is noticed. By default it is 1.
    reward_row : array_like (S,), optional
        Saves memory where states share rewards: `reward` then has only the distinct rows, and this is each state's row.
    is_final : array_like of bool (S,), optional
        Marks the states that pay nothing and cannot be left. By default none is marked; a model marks its own task's.

    Attributes
    ----------
    n_states, n_items : int
        S and N.
    policy_shape : tuple
        (H, S, m).
    start_distribution : ndarray (S,)
        `start` as a distribution, even if it is one state.

    Examples
    --------
    >>> import fastcasc as fc
    >>> task = fc.Task([[1, 0.5, 1], [0, 0, 0]], horizon=5, max_items=2, is_final=[False, True])
    >>> task.policy_shape
    (5, 2, 2)
    >>> task.reward_of(0).tolist()
    [1.0, 0.5, 1.0]
    """

    reward: Floats
    horizon: int
    max_items: int
    start: int | Floats
    item_features: Floats | None = None  #: (N, d)
    state_features: Floats | None = None  #: (S, d)
    attention: Floats = None  # type: ignore[assignment]  #: (m,) the chance that each place is noticed

    def __init__(
        self,
        reward: ArrayLike,
        horizon: int,
        max_items: int,
        start: ArrayLike = 0,
        item_features: ArrayLike | None = None,
        state_features: ArrayLike | None = None,
        attention: ArrayLike | None = None,
        reward_row: ArrayLike | None = None,
        is_final: ArrayLike | None = None,
    ) -> None:
        rewards, rows = _different_rows(reward, reward_row)
        n_states = len(rows)
        n_items = rewards.shape[1]
        max_items = checks.whole("max_items", max_items)
        if max_items > n_items:
            raise ValueError(f"max_items is {max_items}, more than the {n_items} items")
        if checks.numeric("start", start).ndim == 0:
            start = checks.whole("start", np.asarray(start).item(), 0, n_states - 1)
        else:
            start = checks.distributions("start", start, (n_states,))
        self._set(
            rewards=rewards,
            reward_row=rows,
            horizon=checks.whole("horizon", horizon, 1, MAX_HORIZON),
            max_items=max_items,
            start=start,
            item_features=_checked_features("item", item_features, n_items),
            state_features=_checked_features("state", state_features, n_states),
            attention=_checked_attention(attention, max_items),
            is_final=np.zeros(n_states, bool) if is_final is None else _checked_flags(is_final, n_states),
        )

    # A model's own task carries its labels to `estimate_mdp`. They take no part in equality.
    _labels: ClassVar[tuple[Any, Any]] = None, None

    if TYPE_CHECKING:
        rewards: ClassVar[Floats]  # (rows, N) the distinct rows of rewards, in the order of their first states
        reward_row: ClassVar[Indices]  # (S,) each state's row of `rewards`
        is_final: ClassVar[NDArray[np.bool_]]  # (S,) equality ignores it, since earlier releases' tasks lack it
    else:

        @cached_property
        def reward(self) -> Floats:
            if len(self.rewards) == self.n_states:
                return self.rewards
            checks.fits_in_memory("reward, as a dense array,", 8 * self.n_states * self.n_items, BY_STATE)
            return checks.frozen(self.rewards[self.reward_row])

    def reward_of(self, state: int) -> Floats:
        """Return one state's rewards (N,). This works even where the table (S, N) would not fit."""
        return self.rewards[self.reward_row[checks.whole("state", state, 0, self.n_states - 1)]]

    def _content(self) -> tuple[Any, ...]:
        known = self.horizon, self.max_items, self.start, self.item_features, self.state_features
        return self.rewards, *known, self.attention, self.reward_row

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._content(), *[self.is_final] * bool(self.is_final.any()))

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_items} items"
        return f"<Task: {sizes}, horizon={self.horizon}, max_items={self.max_items}>"

    def with_items(self, order: ArrayLike) -> "Task":
        """Return the task whose item a is this one's `order[a]`. Rewards equal for all items are not copied."""
        order = np.asarray(order)
        rewards = self.rewards if self._has_even_rewards else self.rewards.take(order, 1)
        features = None if self.item_features is None else self.item_features[order]
        return self._with(rewards=rewards, item_features=features, _labels=(self._labels[0], None))

    def _with(self, **checked: Any) -> "Task":
        other = object.__new__(Task)
        vars(other).update({name: value for name, value in vars(self).items() if name != "reward"})
        other._set(**checked)
        return other

    @cached_property
    def _has_even_rewards(self) -> bool:
        return bool((self.rewards == self.rewards[:, :1]).all())

    @property
    def n_states(self) -> int:
        return len(self.reward_row)

    @property
    def n_items(self) -> int:
        return self.rewards.shape[1]

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        return self.horizon, self.n_states, self.max_items

    @property
    def start_distribution(self) -> Floats:
        if isinstance(self.start, int):
            return (np.arange(self.n_states) == self.start).astype(np.float64)
        return self.start.copy()


def _different_rows(reward: ArrayLike, reward_row: ArrayLike | None) -> tuple[Floats, Indices]:
    """Return the distinct rows of rewards, ordered by their first states, and each state's row among them."""
    table = checks.numeric("reward", reward, ("states", "items"))
    if reward_row is None and not table.strides[0]:  # the table is one row, broadcast to all states
        return checks.unit_interval("reward", table[:1]), np.zeros(len(table), np.uint32)
    table = checks.unit_interval("reward", table)
    rows = np.arange(len(table))
    if reward_row is not None:
        rows = checks.integers("reward_row", reward_row, ("states",), 0, len(table) - 1)
    first_alike: dict[bytes, int] = {}
    alike = [first_alike.setdefault(hashlib.sha256(row).digest(), index) for index, row in enumerate(table)]
    used, first_state, rows = np.unique(np.take(alike, rows), return_index=True, return_inverse=True)
    order = np.argsort(first_state)
    return table[used[order]], np.argsort(order).astype(np.uint32)[rows]


def _checked_flags(is_final: ArrayLike, n_states: int) -> NDArray[np.bool_]:
    return checks.integers("is_final", is_final, (n_states,), 0, 1).astype(bool)


def _checked_attention(attention: ArrayLike | None, max_items: int) -> Floats:
    chances = checks.unit_interval("attention", 1 if attention is None else attention)
    if (chances == 1).all():  # all ones may have any length, so that `dataclasses.replace` can change max_items
        return np.ones(max_items)
    return checks.or_everywhere("attention", chances, (max_items,)).copy()


def _checked_features(whose: str, features: ArrayLike | None, count: int) -> Floats | None:
    if features is None:
        return None
    name = f"{whose}_features"
    shape = checks.numeric(name, features).shape
    if len(shape) != 2 or shape[0] != count or not shape[1]:
        remedy = f"give a row of at least one feature for each {whose}"
        if shape == (count,):
            remedy = f"for one feature, give each {whose} a row of one number"
        elif shape[1:] == (count,):
            remedy = f"transpose it, so that each {whose} has a row"
        raise ValueError(f"{name} must have shape ({count}, features), not {shape}: {remedy}")
    array = np.array(features, np.float64, order="C")
    checks.refuse(name, array, ~np.isfinite(array), "is {}, not a finite number: fill it in, as with 0")
    cause = f"is {{}}, beyond ±{MAX_FEATURE:g}, where products overflow: scale the features down, as to length 1"
    checks.refuse(name, array, np.abs(array) > MAX_FEATURE, cause)
    return array
