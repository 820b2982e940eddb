"""Sampling episodes of a fixed policy."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.api.planning import checked_policy, true_model_of
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.true_model import SIDE_BY_SIDE, log_episodes
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP

Steps = NDArray[np.void]
_STEPS_PER_CALL = 2**20  # between calls Python can take a Ctrl-C


def new_steps(shape: tuple[int, ...], max_items: int) -> tuple[Steps, Ints, Floats]:
    """Empty records, and the same memory as integers and as floats: kernels then need no type for each m."""
    fields = [("state", "i8"), ("items", "i8", (max_items,)), ("position", "i8"), ("item", "i8")]
    words = np.empty((*shape, max_items + 5), np.int64)
    return words.view([*fields, ("reward", "f8"), ("next_state", "i8")])[..., 0], words, words.view(np.float64)


def rollout(mdp: CascadingMDP, policy: ArrayLike, episodes: int = 1000, seed: int = 0) -> Steps:
    """Play a policy (H, S, m), into a structured array (episodes, H).

    Its fields are state, items (m,), position, item, reward and next_state; position and item are -1 for no click.
    """
    lists = checked_policy(mdp, policy)
    episodes, rng = checks.whole("episodes", episodes, 0), generator(checks.whole("seed", seed, 0))
    played = (
        -(-episodes // SIDE_BY_SIDE) * SIDE_BY_SIDE
    )  # in whole batches, a shorter rollout is the start of a longer one
    checks.fits_in_memory(f"a rollout of episodes={episodes:,}", 8 * played * mdp.horizon * (mdp.max_items + 5))
    steps, words, floats = new_steps((played, mdp.horizon), mdp.max_items)
    stride = SIDE_BY_SIDE * max(1, _STEPS_PER_CALL // mdp.horizon // SIDE_BY_SIDE)
    for first in range(0, played, stride):
        log_episodes(true_model_of(mdp), lists, rng, words[first : first + stride], floats[first : first + stride])
    return steps[:episodes]
