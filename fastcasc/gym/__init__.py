"""Gymnasium environments on the compiled step. Importing this module registers them."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.api.planning import sampler_of
from fastcasc.api.rollouts import Steps, as_steps
from fastcasc.instances import layered
from fastcasc.kernels.records import log_steps
from fastcasc.kernels.seeding import quick_generator
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ImportError('fastcasc.gym needs Gymnasium: run pip install ".[gym]" in a clone of fastcasc') from error

from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fastcasc.gym.scores import LOWEST_SCORE, lists_from_scores

__all__ = [
    "CascadingEnv",
    "CascadingScoresEnv",
    "CascadingScoresVectorEnv",
    "CascadingVectorEnv",
    "ItemLists",
    "lists_from_scores",
]

Info = dict[str, Any]
Flags = NDArray[np.bool_]


class ItemLists(MultiDiscrete):
    """Lists along the last axis of `shape`: at least one of `n_items` items, none twice, padded at the end with -1."""

    def __init__(self, n_items: int, shape: tuple[int, ...], seed: int | np.random.Generator | None = None) -> None:
        self.n_items = n_items
        start = np.full(shape, -1)
        start[..., 0] = 0
        super().__init__(n_items - start, start=start, seed=seed)

    def sample(self, mask: Any = None, probability: Any = None) -> Ints:
        """A uniform length, then a uniform list of that length."""
        if mask is not None or probability is not None:
            raise ValueError("a list's places are not independent, so sample() takes no mask and no probability")
        places = np.arange(self.shape[-1])
        # Each place draws a rank among the items left, which then steps over those taken before it.
        lists = self.np_random.integers(self.n_items - places, size=self.shape)
        for place in reversed(places[:-1]):
            lists[..., place + 1 :] += lists[..., place + 1 :] >= lists[..., place, None]
        return np.where(places <= self.np_random.integers(len(places), size=(*self.shape[:-1], 1)), lists, -1)

    def contains(self, x: Any) -> bool:
        try:
            checks.item_lists("x", x, self.shape, self.n_items)
        except ValueError:
            return False
        return super().contains(x)

    def __repr__(self) -> str:
        return f"ItemLists({self.n_items}, {self.shape})"


@batch_space.register(ItemLists)
def _batch_lists(space: ItemLists, n: int = 1) -> ItemLists:
    """Gymnasium would batch these as a Box, whose samples repeat items."""
    return ItemLists(space.n_items, (n, *space.shape), deepcopy(space.np_random))


class _Users:
    """Simulated users, who start together and so, the horizon being fixed, end together."""

    def __init__(self, mdp: CascadingMDP | None, count: int, render_mode: str | None) -> None:
        self.mdp = layered() if mdp is None else mdp
        checks.instance_of("mdp", self.mdp, CascadingMDP)
        checks.one_of("render_mode", render_mode, (None,))
        # The records, the spaces' bounds and the copies that checking makes.
        checks.fits_in_memory(f"num_envs={count:,}", 64 * count * (self.mdp.max_items + 5))
        self._start = np.cumsum(self.mdp.task.start_distribution)
        self._start /= self._start[-1]
        self._states = np.zeros(count, np.int64)
        self._rng = quick_generator(0)
        self._step = -1  # before the first reset

    def spaces(self) -> tuple[MultiDiscrete, ItemLists]:
        """One user's observations and actions."""
        mdp = self.mdp
        return MultiDiscrete([mdp.horizon + 1, mdp.n_states]), ItemLists(mdp.n_items, (mdp.max_items,))

    @property
    def ended(self) -> bool:
        return self._step == self.mdp.horizon

    def observations(self) -> Ints:
        pairs = np.empty((len(self._states), 2), np.int64)
        pairs[:, 0], pairs[:, 1] = self._step, self._states
        return pairs

    def start(self, random: np.random.Generator) -> None:
        # Kernels cannot draw from np_random, so it seeds each episode and stays the only source of chance.
        self._rng = quick_generator(int(random.integers(2**63)))
        self._states[:] = self._start.searchsorted(random.random(len(self._states)), side="right")
        self._step = 0

    def show(self, name: str, action: ArrayLike, shape: tuple[int, ...]) -> Steps:
        if self._step < 0 or self.ended:
            raise ResetNeeded("the episode has ended; call reset()" if self.ended else "call reset() before step()")
        mdp = self.mdp
        lists = _checked_lists(name, action, (*shape, mdp.max_items), mdp.n_items).reshape(-1, mdp.max_items)
        records = np.empty((len(lists), mdp.max_items + 5), np.int64)
        log_steps(sampler_of(mdp), self._states, lists, self._rng, records)
        self._step += 1
        return as_steps(records)


class CascadingEnv(gymnasium.Env[Ints, ArrayLike]):
    """One user of `mdp`, by default `layered()`.

    An observation is [step, state] and an action is a list padded with -1. The horizon is part of the model, so
    the last step terminates the episode rather than truncating it. A step's `info` has the fields of `rollout`,
    and `Agent.observe` takes it as it is.
    """

    def __init__(self, mdp: CascadingMDP | None = None, render_mode: str | None = None) -> None:
        self._users = _Users(mdp, 1, render_mode)
        self.metadata = {"render_modes": []}  # not shared, since SyncVectorEnv writes its mode here
        self.observation_space, self.action_space = self._users.spaces()

    @property
    def mdp(self) -> CascadingMDP:
        return self._users.mdp

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Ints, Info]:
        super().reset(seed=_checked_seed(seed))
        self._users.start(self.np_random)
        return self._users.observations()[0], {}

    def step(self, action: ArrayLike) -> tuple[Ints, float, bool, bool, Info]:
        steps = self._users.show("action", action, ())
        info = dict(zip(steps.dtype.names or (), steps.item(), strict=True))
        return self._users.observations()[0], info["reward"], self._users.ended, False, info


class CascadingVectorEnv(VectorEnv[Ints, ArrayLike, NDArray[Any]]):
    """`num_envs` independent copies of `CascadingEnv`, stepped in one compiled call.

    All end on the same step. The step after that ignores its actions, resets them, and has an empty `info`.
    """

    def __init__(self, num_envs: int = 1, mdp: CascadingMDP | None = None, render_mode: str | None = None) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self._users = _Users(mdp, self.num_envs, render_mode)
        self.metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = self._users.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def mdp(self) -> CascadingMDP:
        return self._users.mdp

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Ints, Info]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError('these environments reset together; reset_mask needs vectorization_mode="sync"')
        super().reset(seed=_checked_seed(seed))
        self._users.start(self.np_random)
        return self._users.observations(), {}

    def step(self, actions: ArrayLike) -> tuple[Ints, Floats, Flags, Flags, Info]:
        if self._users.ended:
            self._users.start(self.np_random)
            rewards, info = np.zeros(self.num_envs), {}
        else:
            steps = self._users.show("actions", actions, (self.num_envs,))
            rewards, info = steps["reward"].copy(), {name: steps[name] for name in steps.dtype.names or ()}
            info |= {f"_{name}": self._flags(True) for name in info}  # Gymnasium's marks of who has each key
        return self._users.observations(), rewards, self._flags(self._users.ended), self._flags(False), info

    def _flags(self, value: bool) -> Flags:
        return np.full(self.num_envs, value)


class CascadingScoresEnv(CascadingEnv):
    """`CascadingEnv`, whose action is a score for each item: see `lists_from_scores`."""

    def __init__(self, mdp: CascadingMDP | None = None, render_mode: str | None = None) -> None:
        super().__init__(mdp, render_mode)
        self.action_space = Box(LOWEST_SCORE, 1, (self.mdp.n_items,))

    def step(self, action: ArrayLike) -> tuple[Ints, float, bool, bool, Info]:
        return super().step(lists_from_scores(checks.finite("action", action, (self.mdp.n_items,)), self.mdp.max_items))


class CascadingScoresVectorEnv(CascadingVectorEnv):
    """`num_envs` independent copies of `CascadingScoresEnv`."""

    def __init__(self, num_envs: int = 1, mdp: CascadingMDP | None = None, render_mode: str | None = None) -> None:
        super().__init__(num_envs, mdp, render_mode)
        checks.fits_in_memory(f"num_envs={self.num_envs:,}", 40 * self.num_envs * self.mdp.n_items)
        self.single_action_space = Box(LOWEST_SCORE, 1, (self.mdp.n_items,))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def step(self, actions: ArrayLike) -> tuple[Ints, Floats, Flags, Flags, Info]:
        if not self._users.ended:
            scores = checks.finite("actions", actions, (self.num_envs, self.mdp.n_items))
            actions = lists_from_scores(scores, self.mdp.max_items)
        return super().step(actions)


def _checked_lists(name: str, action: ArrayLike, shape: tuple[int, ...], n_items: int) -> Ints:
    # NumPy's checks cost more than the rest of a step, so plain Python passes one list that is plainly good.
    if len(shape) == 1 and type(action) is np.ndarray and action.shape == shape and action.dtype == np.int64:
        items = action.tolist()
        shown = items[: len(items) - items.count(-1)]
        if shown and min(shown) >= 0 and max(shown) < n_items and len(set(shown)) == len(shown):
            return np.array(items, np.int64)
    return checks.item_lists(name, action, shape, n_items)


def _checked_seed(seed: Any) -> int | None:
    return None if seed is None else checks.whole("seed", seed, 0)


for _name in ("Cascading", "CascadingScores"):
    gymnasium.register(
        f"fastcasc/{_name}-v0", f"fastcasc.gym:{_name}Env", vector_entry_point=f"fastcasc.gym:{_name}VectorEnv"
    )
