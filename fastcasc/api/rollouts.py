"""Sampling episodes of a fixed policy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.planning import checked_policy
from fastcasc.compiler.decorators import unchecked
from fastcasc.kernels.derived import once_per_model, sampler_of
from fastcasc.kernels.records import Steps, as_steps, new_records, step_type
from fastcasc.kernels.rollouts import SIDE_BY_SIDE, log_episodes
from fastcasc.kernels.seeding import quick_generator
from fastcasc.model import checks
from fastcasc.model.mdp import CascadingMDP

_STEPS_PER_CALL = 2**20  # between calls Python can take a Ctrl-C


def rollout(
    mdp: CascadingMDP, policy: ArrayLike, episodes: int = 1000, seed: int | np.random.Generator | None = 0
) -> Steps:
    """Sample episodes of a fixed policy, and return every step.

    The steps serve as a log: `Agent.observe`, `count_steps` and the `history` of `simulate` all take them.

    Parameters
    ----------
    mdp : CascadingMDP
        The model, with any click model.
    policy : array_like of int (H, S, m) or (S, m)
        A list for each step and state, or for each state at every step. A list has at least one item, none twice, and
        then -1 as padding.
    episodes : int, default 1000
        How many to play. With the same seed, a shorter rollout is the start of a longer one.
    seed : int, numpy.random.Generator or None, default 0
        A Generator gives one draw as the seed, and None a fresh one.

    Returns
    -------
    structured ndarray (episodes, H)
        A step has the `state`, the `items` shown (m,), the click's `position` from 0 and its `item` (both -1 for no
        click), the `reward` and the `next_state`. Under another click model than the cascade, `position` and `item` are
        the first click's, `reward` is that of all clicks, and a last field `clicked` (m,) flags each place.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.bandit([0, 0, 1], max_items=2)  # only item 2 attracts
    >>> steps = fc.rollout(mdp, [[0, 2]], episodes=3)
    >>> steps.shape
    (3, 1)
    >>> steps["position"].tolist(), steps["item"].tolist()
    ([[1], [1], [1]], [[2], [2], [2]])
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    lists = checked_policy("policy", policy, mdp.task)
    episodes = checks.whole("episodes", episodes, 0)
    played = -(-episodes // SIDE_BY_SIDE) * SIDE_BY_SIDE  # so a shorter rollout is the start of a longer one
    has_flags = not mdp.click_model.is_cascade
    if played > SIDE_BY_SIDE:  # a smaller rollout is no larger than a few policies, and needs no check
        size = played * mdp.horizon * step_type(mdp.max_items, has_flags).itemsize
        checks.fits_in_memory(f"a rollout of episodes={episodes:,}", size)
    rng = quick_generator(checks.one_seed(seed))
    records = new_records((played, mdp.horizon), mdp.max_items, has_flags)
    stride = SIDE_BY_SIDE * (_STEPS_PER_CALL // mdp.horizon // SIDE_BY_SIDE + 1)
    for first in range(0, played, stride):
        _logger_of(mdp)(lists, rng, records[first : first + stride])
    return as_steps(records[:episodes], mdp.max_items)


@once_per_model
def _logger_of(mdp: CascadingMDP) -> Callable[..., None]:
    model = sampler_of(mdp)
    words = np.zeros((1, 1, 1), np.int64)  # stands in for the policy and the records, which have its type
    return partial(unchecked(log_episodes, model, words, quick_generator(0), words), model)
