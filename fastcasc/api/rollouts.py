"""Sampling episodes of a fixed policy."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.api.planning import checked_policy, sampler_of
from fastcasc.kernels.records import SIDE_BY_SIDE, log_episodes
from fastcasc.kernels.seeding import quick_generator
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP

Steps = NDArray[np.void]
_STEPS_PER_CALL = 2**20  # between calls Python can take a Ctrl-C


@cache
def step_type(max_items: int) -> np.dtype[np.void]:
    fields = [("state", "i8"), ("items", "i8", (max_items,)), ("position", "i8"), ("item", "i8")]
    return np.dtype([*fields, ("reward", "f8"), ("next_state", "i8")])


def as_steps(records: Ints) -> Steps:
    """Kernels see a step as m + 5 words, so that they need no type for each m."""
    return np.ndarray(records.shape[:-1], step_type(records.shape[-1] - 5), records)


def rollout(
    mdp: CascadingMDP, policy: ArrayLike, episodes: int = 1000, seed: int | np.random.Generator | None = 0
) -> Steps:
    """Play a policy, (H, S, m) or (S, m) for every step, into a structured array (episodes, H).

    Its fields are state, items (m,), position, item, reward and next_state; position and item are -1 for no click.
    A Generator gives one draw as the seed, and None a fresh one.
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    lists, episodes = checked_policy("policy", policy, mdp.task), checks.whole("episodes", episodes, 0)
    played = -(-episodes // SIDE_BY_SIDE) * SIDE_BY_SIDE  # so a shorter rollout is the start of a longer one
    shape = played, mdp.horizon, mdp.max_items + 5
    if played > SIDE_BY_SIDE:  # fewer are no larger than a few policies
        checks.fits_in_memory(f"a rollout of episodes={episodes:,}", 8 * played * shape[1] * shape[2])
    model, rng, records = sampler_of(mdp), quick_generator(checks.one_seed(seed)), np.empty(shape, np.int64)
    stride = SIDE_BY_SIDE * (_STEPS_PER_CALL // mdp.horizon // SIDE_BY_SIDE + 1)
    for first in range(0, played, stride):
        log_episodes(model, lists, rng, records[first : first + stride])
    return as_steps(records[:episodes])
