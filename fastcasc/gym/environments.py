"""One simulated user, or many side by side, behind Gymnasium's interface."""

import math
import struct
from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from fastcasc.compiler.decorators import unchecked
from fastcasc.gym.actions import ItemLists, integer_lists, ranked
from fastcasc.gym.options import RenderModeError, checked_model  # noqa: F401  RenderModeError is re-exported
from fastcasc.kernels.actions import LOWEST_SCORE
from fastcasc.kernels.derived import once_per_model, optimum_of, sampler_of
from fastcasc.kernels.moves import NextValues
from fastcasc.kernels.records import as_steps, new_records, step_type
from fastcasc.kernels.rollouts import checked_step, checked_steps, recorded_gaps
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.seeding import quick_generator
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP

Info = dict[str, Any]
Flags = NDArray[np.bool_]

_REBUILT = "_model", "_kernel", "_outcome", "_flags", "_down_to"  # not pickled: __setstate__ rebuilds them


class CascadingEnv(gymnasium.Env[Ints, ArrayLike]):
    """One user of `mdp`, by default `layered()`.

    An observation is [step, state] and an action is a list padded with -1. The horizon is part of the model, so
    the last step terminates the episode rather than truncating it. A step's `info` has the fields of `rollout`,
    and `Agent.observe` takes it as it is. With `gaps` it also has "gap": what the list shown loses against the best
    one. Their sum is the regret.

    shuffle_items: a seed, or True for 0. The items are numbered in the order that a run with that seed meets them.
    stop_when_final: whether an episode is also terminated in a final state.
    """

    _gaps = _stops = False  # for pickles from before these options

    def __init__(
        self,
        mdp: CascadingMDP | None = None,
        render_mode: str | None = None,
        gaps: bool = False,
        shuffle_items: bool | int = False,
        stop_when_final: bool = False,
    ) -> None:
        self._mdp = mdp = checked_model(mdp, render_mode, gaps, shuffle_items, stop_when_final)
        self._stops = stop_when_final
        self._gaps = gaps
        self.metadata = {"render_modes": []}  # not shared, since SyncVectorEnv writes its mode here
        self.observation_space, self.action_space = _spaces(mdp)
        self._start = _cumulative_start(mdp).tolist()
        self._rng = quick_generator(0)
        self._shape = (mdp.max_items,)
        self._n_items = mdp.n_items
        self._horizon = mdp.horizon
        self._observation = np.zeros(2, np.int64)
        self._record = new_records((), mdp.max_items, has_flags=not mdp.click_model.is_cascade)
        self._step = -1  # before the first reset
        self._state = 0
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REBUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._model = sampler_of(self._mdp)
        self._kernel = unchecked(checked_step, self._model, 0, self._record, self._rng, self._record)
        steps = as_steps(self._record, self._mdp.max_items)
        self._down_to = list(np.tri(self._mdp.max_items, dtype=bool))  # for each place, a mask of the places down to it
        self._flags = None if self._mdp.click_model.is_cascade else steps["clicked"]
        fields: Any = step_type(self._mdp.max_items).fields
        self._outcome: Any = struct.Struct(f"{fields['position'][1]}x qqdq").unpack_from  # quicker than NumPy's fields

    @property
    def mdp(self) -> CascadingMDP:
        return self._mdp

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Ints, Info]:
        if seed is not None:
            super().reset(seed=checks.whole("seed", seed, 0))
        random = self.np_random
        self._rng = _episode_generator(random)
        self._step = 0
        self._state = bisect_right(self._start, random.random())
        return np.array((0, self._state), np.int64), {}

    def step(self, action: ArrayLike) -> tuple[Ints, float, bool, bool, Info]:
        step = self._step + 1
        state = self._state
        if not 0 < step <= self._horizon:
            raise ResetNeeded("the episode has ended; call reset()" if step else "call reset() before step()")
        items = integer_lists("action", action, self._shape, self._n_items)
        if not self._kernel(self._model, state, items, self._rng, self._record):
            checks.item_lists("action", items, self._shape, self._n_items)
        position, item, reward, ahead = self._outcome(self._record)
        self._step = self._observation[0] = step
        self._state = self._observation[1] = ahead
        info = {"state": state, "items": items, "position": position, "item": item, "reward": reward}
        info["next_state"] = ahead
        if self._flags is None:
            info["examined"] = self._down_to[position].copy() if position >= 0 else items >= 0
        else:
            info["clicked"] = self._flags.copy()
            info["examined"] = _down_to_last(self._flags)
        if self._gaps:
            info["gap"] = _gaps_of(self._mdp, step - 1, self._record[None]).item()
        if self._stops and self._mdp.task.is_final[ahead]:
            self._step = self._horizon
        return self._observation.copy(), reward, self._step == self._horizon, False, info


class CascadingVectorEnv(VectorEnv[Ints, ArrayLike, NDArray[Any]]):
    """`num_envs` independent copies of `CascadingEnv`, stepped in one compiled call.

    All end on the same step. The step after that ignores its actions, resets them, and has an empty `info`.
    `max_episode_steps` truncates them, as Gymnasium's `TimeLimit` would; None and -1 set no limit.
    """

    _gaps = False  # for pickles from before these options
    _limit = math.inf

    def __init__(
        self,
        num_envs: int = 1,
        mdp: CascadingMDP | None = None,
        render_mode: str | None = None,
        gaps: bool = False,
        max_episode_steps: int | None = None,
        shuffle_items: bool | int = False,
        stop_when_final: bool = False,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self._mdp = mdp = checked_model(mdp, render_mode, gaps, shuffle_items, stop_when_final)
        if stop_when_final:
            raise ValueError('these environments end together; stop_when_final needs vectorization_mode="sync"')
        self._gaps = gaps
        if max_episode_steps not in (None, -1):
            self._limit = checks.whole("max_episode_steps", max_episode_steps)
        # This allows for the records, the spaces' bounds and the copies that checking makes.
        checks.fits_in_memory(f"num_envs={self.num_envs:,}", 8 * self.num_envs * step_type(mdp.max_items).itemsize)
        self.metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = _spaces(mdp)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._start = _cumulative_start(mdp)
        self._rng = quick_generator(0)
        self._step = -1  # before the first reset
        self._states = np.zeros(self.num_envs, np.int64)

    @property
    def mdp(self) -> CascadingMDP:
        return self._mdp

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Ints, Info]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError('these environments reset together; reset_mask needs vectorization_mode="sync"')
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        self._rng = _episode_generator(self.np_random)
        self._step = 0
        self._states[:] = self._start.searchsorted(self.np_random.random(self.num_envs), side="right")
        return self._observations(), {}

    def step(self, actions: ArrayLike) -> tuple[Ints, Floats, Flags, Flags, Info]:
        mdp = self._mdp
        count = self.num_envs
        if self._step < 0:
            raise ResetNeeded("call reset() before step()")
        if self._step in (mdp.horizon, self._limit):
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        lists = self._lists(actions)
        records = new_records((count,), mdp.max_items, has_flags=not mdp.click_model.is_cascade)
        if not _stepper_of(mdp)(self._states, lists, self._rng, records):
            checks.item_lists("actions", lists, lists.shape, mdp.n_items)
        self._step += 1
        steps = as_steps(records, mdp.max_items)
        info = {name: steps[name] for name in steps.dtype.names or ()}
        if "clicked" in info:
            info["examined"] = _down_to_last(info["clicked"])
        else:
            info["examined"] = (np.arange(mdp.max_items) <= info["position"][:, None] % mdp.max_items) & (lists >= 0)
        if self._gaps:
            info["gap"] = _gaps_of(mdp, self._step - 1, records)
        *marks, terminated, truncated = np.ones((len(info) + 2, count), bool)
        terminated[:] = self._step == mdp.horizon
        truncated[:] = self._step == self._limit
        # Gymnasium's masks of which environments have each key
        info |= {f"_{name}": mark for name, mark in zip(info, marks, strict=True)}
        return self._observations(), info["reward"].copy(), terminated, truncated, info

    def _lists(self, actions: ArrayLike) -> Ints:
        return integer_lists("actions", actions, (self.num_envs, self._mdp.max_items), self._mdp.n_items)

    def _observations(self) -> Ints:
        pairs = np.empty((self.num_envs, 2), np.int64)
        pairs[:, 0] = self._step
        pairs[:, 1] = self._states
        return pairs


class CascadingScoresEnv(CascadingEnv):
    """`CascadingEnv`, whose action is a score for each item: see `lists_from_scores`."""

    def __init__(
        self,
        mdp: CascadingMDP | None = None,
        render_mode: str | None = None,
        gaps: bool = False,
        shuffle_items: bool | int = False,
        stop_when_final: bool = False,
    ) -> None:
        super().__init__(mdp, render_mode, gaps, shuffle_items, stop_when_final)
        self.action_space = Box(LOWEST_SCORE, 1, (self._n_items,))

    def step(self, action: ArrayLike) -> tuple[Ints, float, bool, bool, Info]:
        return super().step(ranked("action", action, (self._n_items,), self._mdp.max_items))


class CascadingScoresVectorEnv(CascadingVectorEnv):
    """`num_envs` independent copies of `CascadingScoresEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        mdp: CascadingMDP | None = None,
        render_mode: str | None = None,
        gaps: bool = False,
        max_episode_steps: int | None = None,
        shuffle_items: bool | int = False,
        stop_when_final: bool = False,
    ) -> None:
        super().__init__(num_envs, mdp, render_mode, gaps, max_episode_steps, shuffle_items, stop_when_final)
        checks.fits_in_memory(f"num_envs={self.num_envs:,}", 40 * self.num_envs * self._mdp.n_items)
        self.single_action_space = Box(LOWEST_SCORE, 1, (self._mdp.n_items,))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _lists(self, actions: ArrayLike) -> Ints:
        return ranked("actions", actions, (self.num_envs, self._mdp.n_items), self._mdp.max_items)


def _down_to_last(clicked: Flags) -> Flags:
    """Mark the places down to the last click. Outside the cascade, only those are known to have been reached."""
    return np.logical_or.accumulate(clicked[..., ::-1], axis=-1)[..., ::-1].copy()


@once_per_model
def _stepper_of(mdp: CascadingMDP) -> Callable[..., bool]:
    model = sampler_of(mdp)
    words = np.zeros((1, 1), np.int64)  # a stand-in with the type of the lists and of the records
    return partial(unchecked(checked_steps, model, words[0], words, quick_generator(0), words), model)


def _gaps_of(mdp: CascadingMDP, step: int, records: Ints) -> Floats:
    optimal = optimum_of(mdp).values
    ahead = NextValues(optimal.by_state[step + 1], optimal.by_move[step])
    gaps = np.empty(len(records))
    recorded_gaps(sampler_of(mdp), ahead, optimal.by_state[step], records, gaps)
    return gaps


def _spaces(mdp: CascadingMDP) -> tuple[MultiDiscrete, ItemLists]:
    """One user's observations and actions."""
    return MultiDiscrete([mdp.horizon + 1, mdp.n_states]), ItemLists(mdp.n_items, (mdp.max_items,))


def _cumulative_start(mdp: CascadingMDP) -> Floats:
    cumulative = np.cumsum(mdp.task.start_distribution)
    return cumulative / cumulative[-1]


def _episode_generator(random: np.random.Generator) -> Rng:
    """Kernels cannot draw from np_random, so it seeds each episode and stays the only source of chance."""
    bits = random.bit_generator
    # For Gymnasium's own generator the two draws are equal, and the first is far quicker.
    return quick_generator(bits.random_raw() >> 1 if type(bits) is np.random.PCG64 else int(random.integers(2**63)))
