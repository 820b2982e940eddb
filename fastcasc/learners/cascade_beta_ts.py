"""Thompson sampling with Beta posteriors: "CTS" in Zhong, Cheung and Tan, "Thompson Sampling Algorithms for
Cascading Bandits", JMLR 22, 2021."""

from dataclasses import dataclass

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, exceeds, load, uniform_lanes
from fastcasc.kernels.sampling import Rng, gamma_lanes, random_bits
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.shortcuts.highest_scores import offer, take_list
from fastcasc.learners.shortcuts.state_counts import spread_out
from fastcasc.model.checks import Ints


@inline
def _choose(bandits: Bandits, step: int, state: int, rng: Rng) -> Ints:
    counts = spread_out(bandits.seen, state, bandits.counts, bandits.highest.top.items)
    for first in range(0, bandits.seen.no_click, LANES):
        offer(bandits.highest, state, first, draw_index(load(counts.examined, first), load(counts.clicks, first), rng))
    return take_list(bandits.highest)


@inline
def draw_index(examined: Lanes, clicks: Lanes, rng: Rng) -> Lanes:
    if not exceeds(examined, 0.0):  # Beta(1, 1)
        return uniform_lanes(random_bits(rng), 0)
    hits = gamma_lanes(rng, 1.0 + clicks)
    return hits / (hits + gamma_lanes(rng, 1.0 + examined - clicks))


@dataclass(frozen=True)
class CascadeBetaTS(MyopicStepLearner):
    """A bandit in each state, blind to the future. An index is a draw from Beta(1 + clicks, 1 + skips).

    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)
