"""TS-Cascade (Zhong, Cheung and Tan, "Thompson Sampling Algorithms for Cascading Bandits", JMLR 22, 2021)."""

import math
from dataclasses import dataclass

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, exceeds, load, maximum, splat, sqrt
from fastcasc.kernels.sampling import Rng, normal
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.shortcuts.highest_scores import offer, take_list
from fastcasc.learners.shortcuts.state_counts import spread_out
from fastcasc.model.checks import Ints


@inline
def _choose(bandits: Bandits, step: int, state: int, rng: Rng) -> Ints:
    counts = spread_out(bandits.seen, state, bandits.counts, bandits.highest.top.items)
    draw = normal(rng)
    log_term = math.log(bandits.seen.visits[state] + 2)  # this visit is not yet counted
    untried = splat(draw * log_term)
    for first in range(0, bandits.seen.no_click, LANES):
        examined = load(counts.examined, first)
        index = untried
        if exceeds(examined, 0.0):
            mean = load(counts.clicks, first) / maximum(examined, 1.0)
            level = log_term / (examined + 1.0)
            index = mean + draw * maximum(sqrt(mean * (1.0 - mean) * level), level)
        offer(bandits.highest, state, first, index)
    return take_list(bandits.highest)


@dataclass(frozen=True)
class TSCascade(MyopicStepLearner):
    """A bandit in each state, blind to the future.

    At its t-th visit an index is q + Z max(sqrt(q (1 - q) l), l), where q is the mean of an item's n examinations,
    l = log(t + 1) / (n + 1), and Z is one standard normal draw for all items.
    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)
