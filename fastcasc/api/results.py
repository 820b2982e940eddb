"""What the façade returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcasc.learners.base import Learner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Counts

Labels = tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Solution:
    """Optimal `values` (H+1, S) and `policy` (H, S, m); lists are padded with -1."""

    values: Floats
    policy: Ints
    state_labels: Labels = None
    item_labels: Labels = None


@dataclass(frozen=True, eq=False)
class Plan:
    """A `policy` (H, S, m) and, where the learner has them, its bounds (H+1, S)."""

    policy: Ints
    upper: Floats | None = None
    lower: Floats | None = None
    loss_bound: Floats | None = None  # on V* - V(policy): the paper's G, or upper - lower
    state_labels: Labels = None
    item_labels: Labels = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`; the first axis of the per-run arrays follows `seeds`."""

    episodes: Ints  # (T,) the recorded episodes, ending at K
    regret: Floats  # (seeds, T) cumulative expected regret
    policy: Ints  # (seeds, H, S, m) the last episode's
    seconds: Floats  # (seeds,) without compilation
    seeds: Ints
    learner: Learner
    replan_growth: float
    state_labels: Labels = None
    item_labels: Labels = None
    counts: tuple[Counts, ...] | None = None  # each run's final ones, with keep_counts=True


@dataclass(frozen=True, eq=False)
class Identification:
    """The result of `identify`; the first axis follows `seeds`."""

    episodes: Ints
    stopped: NDArray[np.bool_]  # False where max_episodes came first: that policy is not certified
    policy: Ints
    gap: Floats  # the policy's true loss at the start
    seconds: Floats
    seeds: Ints
    learner: Learner
    epsilon: float
    replan_growth: float
    state_labels: Labels = None
    item_labels: Labels = None
    counts: tuple[Counts, ...] | None = None  # each run's final ones, with keep_counts=True
