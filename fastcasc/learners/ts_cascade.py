"""TS-Cascade (Zhong, Cheung and Tan, "Thompson Sampling Algorithms for Cascading Bandits", JMLR 22, 2021)."""

import math
from dataclasses import dataclass

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, maximum, sqrt
from fastcasc.kernels.sampling import Rng, normal
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, in_lanes
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.shortcuts.highest_scores import offer, take_list
from fastcasc.model.checks import Ints


@inline
def _choose(bandits: Bandits, step: int, state: int, rng: Rng) -> Ints:
    seen, draw = bandits.seen, normal(rng)
    log_term = math.log(seen.visits[state] + 2)  # this visit is not yet counted
    for first in range(0, seen.no_click, LANES):
        examined = in_lanes(seen, state, first, EXAMINED)
        mean, level = in_lanes(seen, state, first, CLICKS) / maximum(examined, 1.0), log_term / (examined + 1.0)
        offer(bandits.highest, state, first, mean + draw * maximum(sqrt(mean * (1.0 - mean) * level), level))
    return take_list(bandits.highest)


@dataclass(frozen=True)
class TSCascade(MyopicStepLearner):
    """A bandit in each state, blind to the future.

    At its t-th visit an index is q + Z max(sqrt(q (1 - q) l), l), where q is the mean of an item's n examinations,
    l = log(t + 1) / (n + 1), and Z is one standard normal draw for all items.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)
